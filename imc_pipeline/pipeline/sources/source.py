"""A source gives a scene's keypoints and tentative matches. Verification cannot tell its kind."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

from imc_pipeline.engine.cache import Receipt
from imc_pipeline.engine.compute import Outcome
from imc_pipeline.photos.scenes import Pair
from imc_pipeline.pipeline.cache_folder import ASSEMBLED, Caches
from imc_pipeline.pipeline.inputs import CheckedImages, SceneInput
from imc_pipeline.pipeline.jobs import FeaturePair
from imc_pipeline.pipeline.methods import Method
from imc_pipeline.provenance.record import SourceRecord
from imc_pipeline.stages.join import Joined


@dataclass(frozen=True)
class CachedPairs:
    """One value of many pairs, such as their matches, as it lies in a table of the cache."""

    caches: Caches
    table: str
    receipts: dict[Pair, Receipt] = field(default_factory=dict)

    def read(self, pair: Pair) -> Any:
        """The pair's value, which is empty if no stage gave it one."""
        cache, receipt = self.caches.pairs[self.table], self.receipts.get(pair)
        return cache.read(receipt.key) if receipt else cache.kind.empty()

    @staticmethod
    def of_batches(parts: Sequence["CachedPairs"]) -> "CachedPairs":
        receipts = {pair: one for part in parts for pair, one in part.receipts.items()}
        return replace(parts[0], receipts=receipts)


@dataclass(frozen=True)
class Found:
    """What a source made of a scene's images, and of some or all of its pairs."""

    features: dict[str, Receipt]
    tentative: CachedPairs
    anchors: CachedPairs
    image_steps: dict[str, Outcome[str]] = field(default_factory=dict)
    """The times and failures of each stage that ran, by its name after that of its source."""
    pair_steps: dict[str, Outcome[Pair]] = field(default_factory=dict)
    sources: tuple[SourceRecord, ...] = ()
    """For the provenance, where its config does not tell what the sources were."""
    independent_pairs: bool = True

    @property
    def failed_images(self) -> dict[str, str]:
        steps = self.image_steps.values()
        return {image: cause for step in steps for image, cause in step.failed.items()}

    @staticmethod
    def of_batches(parts: Sequence["Found"]) -> "Found":
        return replace(
            parts[0],
            tentative=CachedPairs.of_batches([part.tentative for part in parts]),
            anchors=CachedPairs.of_batches([part.anchors for part in parts]),
            pair_steps={
                name: Outcome.joined(part.pair_steps[name] for part in parts)
                for name in parts[0].pair_steps
            },
        )

    @classmethod
    def assembled(cls, caches: Caches, joined: Joined, **others: Any) -> "Found":
        """Put in the cache what this process has made from the workers' results."""
        features = {i: caches.assembled_features.keep(joined.features(i)) for i in joined.images}
        matches = {p: caches.pairs[ASSEMBLED].keep(joined.matches(p)) for p in joined.pairs}
        return cls(features, CachedPairs(caches, ASSEMBLED, matches), no_anchors(caches), **others)


class Source(Protocol):
    @property
    def methods(self) -> Mapping[str, Method]:
        """What it runs, by the names of its steps."""

    def find(
        self, given: SceneInput, images: CheckedImages, batch: int | None = None
    ) -> Iterator[Found]:
        """See that the cache holds each image's `Features` and each pair's tentative `Matches`.

        It yields at least once. If it can, it yields after every `batch` of pairs.
        """


def no_anchors(caches: Caches) -> CachedPairs:
    return CachedPairs(caches, "anchors")


def feature_pairs(
    caches: Caches, features: Mapping[str, Receipt], pairs: Sequence[Pair]
) -> dict[Pair, FeaturePair]:
    """Those of the pairs whose images both have features."""
    return {
        (a, b): FeaturePair(caches.features.store, features[a], features[b], (a, b))
        for a, b in pairs
        if a in features and b in features
    }


def batches(pairs: Sequence[Pair], size: int | None) -> list[Sequence[Pair]]:
    if not (size and pairs):
        return [pairs]
    return [pairs[start : start + size] for start in range(0, len(pairs), size)]
