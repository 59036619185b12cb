"""Matching a scene in rounds, for a caller that chooses further pairs by what it has got."""

from collections.abc import Callable, Set
from dataclasses import replace
from itertools import chain

import numpy as np

from imc_pipeline.photos.scenes import Pair
from imc_pipeline.pipeline.inputs import CheckedImages, SceneInput
from imc_pipeline.pipeline.scene import ScenePipeline
from imc_pipeline.pipeline.sources.sparse import extract
from imc_pipeline.records import Matches


class MatchesOnDemand:
    """A scene whose workers stay ready. All results go through the cache, as a run's do."""

    def __init__(self, pipeline: ScenePipeline, given: SceneInput, images: CheckedImages) -> None:
        self._pipeline, self._given, self._images = pipeline, given, images
        self.scene = given.scene
        self.keypoints: dict[str, np.ndarray] = {}
        """(N, 2), of each image of a pair so far."""
        self.matches: dict[Pair, Matches] = {}
        """The multiview inliers of each pair so far. One that failed has none."""

    def similarities(self) -> tuple[list[str], np.ndarray]:
        """The ids of the n images that have features, and their (n, n) similarities."""
        pipeline = self._pipeline
        done = extract(pipeline.resources, pipeline.describing, self._given, self._images).done
        return sorted(done), pipeline.index(done).similarities() if done else np.zeros((0, 0))

    def match(self, pairs: Set[Pair]) -> bool:
        """Whether any of them was new."""
        if not (new := set(pairs - self.matches.keys())):
            return False
        caches = self._pipeline.caches
        # A run reads the features of every image that it is given, to check them.
        digests = self._images.digests
        needed = {image: digests[image] for image in sorted(digests.keys() & set(chain(*new)))}
        outcome = self._pipeline.run(
            replace(self._given, listed_pairs=new), replace(self._images, digests=needed)
        )
        for image in outcome.found.features.keys() - self.keypoints.keys():
            features = caches.features.read(outcome.found.features[image].key)
            self.keypoints[image] = features.keypoints.copy()
        for pair in new:
            receipt = outcome.verified.done.get((pair, ("multiview", None)))
            self.matches[pair] = caches.inliers.read(receipt.key) if receipt else Matches.empty()
        return True


PairChooser = Callable[[MatchesOnDemand], None]
"""It asks for the pairs that it wants. Those are then the run's."""
