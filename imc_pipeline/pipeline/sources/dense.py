"""A detector-free matcher as a source. Its points are cached, and then become keypoints."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from imc_pipeline.config.schema import Stages
from imc_pipeline.engine.cache import Receipt
from imc_pipeline.engine.compute import Job, Outcome, compute
from imc_pipeline.engine.digests import digest
from imc_pipeline.photos.scenes import Pair
from imc_pipeline.pipeline import jobs
from imc_pipeline.pipeline.cache_folder import SNAP, pair_result_key
from imc_pipeline.pipeline.inputs import CheckedImages, SceneInput
from imc_pipeline.pipeline.methods import Method
from imc_pipeline.pipeline.resources import Resources
from imc_pipeline.pipeline.sources.source import (
    CachedPairs,
    Found,
    batches,
    feature_pairs,
    no_anchors,
)
from imc_pipeline.pipeline.sources.sparse import extract
from imc_pipeline.pipeline.stage_order import DENSE, EXTRACT
from imc_pipeline.records import Matches, PointMatches
from imc_pipeline.stages.dense_keypoints.merge import merged
from imc_pipeline.version import __version__


@dataclass(frozen=True)
class DenseSource:
    resources: Resources
    methods: dict[str, Method]
    config: Stages

    def find(
        self, given: SceneInput, images: CheckedImages, batch: int | None = None
    ) -> Iterator[Found]:
        if EXTRACT.name not in self.methods:
            yield self._merge(given, images)
            return
        caches = self.resources.caches
        extracted = extract(self.resources, self.methods[EXTRACT.name], given, images)
        for pairs in batches(given.pairs(), batch):
            points = self._match(given, images, pairs)
            snapped = self._snap(given.scene.label, extracted.done, points.done)
            yield Found(
                extracted.done,
                CachedPairs(caches, SNAP, snapped.done),
                no_anchors(caches),
                {EXTRACT.name: extracted},
                {DENSE.name: points, f"{SNAP}.{DENSE.name}": snapped},
            )

    def _match(
        self, given: SceneInput, images: CheckedImages, pairs: Sequence[Pair]
    ) -> Outcome[Pair]:
        method = self.methods[DENSE.name]

        def job(pair: Pair) -> Job[PointMatches]:
            return partial(jobs.dense, method, *((given.files[i], images.digests[i]) for i in pair))

        keys = {
            pair: digest(method.key, *(images.content(given, image) for image in pair))
            for pair in pairs
            if all(image in images.digests for image in pair)
        }
        cache = self.resources.caches.pairs[DENSE.name]
        return compute(self.resources.networks, cache, keys, job, f"{given.scene.label} dense")

    def _snap(
        self, label: str, features: dict[str, Receipt], points: dict[Pair, Receipt]
    ) -> Outcome[Pair]:
        caches, settings = self.resources.caches, self.config.dense
        pairs = feature_pairs(caches, features, list(points))
        cached = CachedPairs(caches, DENSE.name, points)
        how = self.resources.key(SNAP, digest(__version__, settings.max_error, settings.long_side))

        def job(pair: Pair) -> Job[Matches]:
            return partial(jobs.snap, settings, pairs[pair], cached.read(pair))

        keys = {
            pair: pair_result_key(how, sides.a.digest, sides.b.digest, [points[pair]])
            for pair, sides in pairs.items()
        }
        # Not on the other workers, which may be verifying the last batch.
        return compute(self.resources.networks, caches.pairs[SNAP], keys, job, f"{label} {SNAP}")

    def _merge(self, given: SceneInput, images: CheckedImages) -> Found:
        caches, points = self.resources.caches, self._match(given, images, given.pairs())
        joined = merged(
            {image: given.files[image].size() for image in images.digests},
            list(points.done),
            CachedPairs(caches, DENSE.name, points.done).read,
            self.config.dense,
            self.config.extract.keypoints,
        )
        alone = len(points.done) < 2
        return Found.assembled(
            caches, joined, pair_steps={DENSE.name: points}, independent_pairs=alone
        )
