"""Files as a source. Features that come without matches go through the config's pair stages."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from imc_pipeline.challenge.belonging import lie_in_a_corner, lie_outside
from imc_pipeline.errors import InputError
from imc_pipeline.photos.scenes import Pair
from imc_pipeline.pipeline.cache_folder import ASSEMBLED
from imc_pipeline.pipeline.inputs import CheckedImages, SceneInput
from imc_pipeline.pipeline.jobs import ImageFile
from imc_pipeline.pipeline.methods import Method
from imc_pipeline.pipeline.resources import Resources
from imc_pipeline.pipeline.sources.files import SceneFiles
from imc_pipeline.pipeline.sources.joined import record_of
from imc_pipeline.pipeline.sources.source import CachedPairs, Found, no_anchors
from imc_pipeline.pipeline.sources.sparse import SparseSource
from imc_pipeline.provenance.record import SourceRecord
from imc_pipeline.records import Features, Matches
from imc_pipeline.stages.join import renumbered, rows_after
from imc_pipeline.stages.neighbourhood import with_confidences
from imc_pipeline.stages.saliency import saliency
from imc_pipeline.stages.working_image import photo_allows

SLACK = 0.02
"""Keypoints may lie this share of a side outside their image, as those on a coarse grid do."""


@dataclass(frozen=True)
class ImportedSource:
    resources: Resources
    methods: dict[str, Method]
    """The pair stages, if the files of any scene lack matches."""
    scenes: Mapping[str, SceneFiles]
    """By the scene's label."""
    budget: int

    def find(
        self, given: SceneInput, images: CheckedImages, batch: int | None = None
    ) -> Iterator[Found]:
        caches, files = self.resources.caches, self.scenes[given.scene.label]
        features, rows, positions = {}, {}, {}
        for image, found in files.features(list(images.digests)):
            positions[image], kept = found.keypoints, np.arange(len(found))
            if given.files[image].mask:
                kept = kept[photo_allows(given.files[image].read(), found.keypoints)]
            rows[image], found = rows_after(kept, len(found)), found.take(kept)
            if not files.has_matches:
                found = self._for_matchers(found, given.files[image], files)
            features[image] = caches.assembled_features.keep(found)
        _refuse_misfits(given, files, positions)
        if not files.has_matches:
            record = record_of(files.name, self.methods).model_copy(update={"imported": "features"})
            matched = next(SparseSource(self.resources, self.methods).match(given, features))
            yield replace(matched, sources=(record,))
            return

        read = files.matches([p for p in given.pairs() if set(p) <= features.keys()], positions)

        def ready_for_verification(pair: Pair, matches: Matches) -> Matches:
            if len(matches) > 1 and not np.ptp(matches.scores):
                matches = with_confidences(matches, positions[pair[0]], positions[pair[1]])
            return renumbered(matches, rows[pair[0]], rows[pair[1]])

        receipts = {
            pair: caches.pairs[ASSEMBLED].keep(ready_for_verification(pair, matches))
            for pair, matches in read.pairs.items()
        }
        yield Found(
            features,
            CachedPairs(caches, ASSEMBLED, receipts),
            no_anchors(caches),
            sources=read.sources or (SourceRecord(name=files.name, imported="matches"),),
            independent_pairs=read.independent_pairs,
        )

    def _for_matchers(self, found: Features, image: ImageFile, files: SceneFiles) -> Features:
        """The strongest within the budget, with descriptors of unit length."""
        if len(found) and not found.descriptors.size:
            raise InputError(f"{files.name} has neither matches nor descriptors to make them from")
        if len(found) > 1 and not np.ptp(found.scores):
            found = replace(found, scores=saliency(image.read().pixels, found.keypoints))
        found = found.take(np.argsort(-found.scores, kind="stable")[: self.budget])
        return replace(found, descriptors=_unit(found.descriptors))


def _refuse_misfits(given: SceneInput, files: SceneFiles, keypoints: dict[str, np.ndarray]) -> None:
    """Keypoints of a resized copy would pass verification, and then give a wrong model."""
    fault = lie_outside(given.scene, keypoints, SLACK)
    if not fault and not files.states_sizes:
        unmasked = {i: points for i, points in keypoints.items() if not given.files[i].mask}
        fault = lie_in_a_corner(given.scene, unmasked)
    if fault:
        raise InputError(
            f"{files.name}: {fault}. Give the photos that they were found in, or rescale them"
        )


def _unit(rows: np.ndarray) -> np.ndarray:
    return rows / np.linalg.norm(rows, axis=1, keepdims=True).clip(min=np.finfo(np.float32).tiny)
