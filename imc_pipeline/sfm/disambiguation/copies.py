"""The things that a model shows to exist twice: those on which the pairs that it refutes match.

A pair that matches little else, and no better than the refuted ones do, may show either copy.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from imc_pipeline.colmap.records import SparseModel
from imc_pipeline.photos.scenes import Pair
from imc_pipeline.sfm import options
from imc_pipeline.sfm.view_graph import ViewGraph


@dataclass(frozen=True, eq=False)
class Copies:
    graph: ViewGraph
    levels: dict[str, np.ndarray]
    """For each keypoint, the weight of the strongest refuted pair that matches it or its point."""

    @classmethod
    def of(cls, model: SparseModel, graph: ViewGraph, explained: Mapping[Pair, float]) -> Self:
        levels = {photo: np.zeros(len(image.keypoints)) for photo, image in graph.images.items()}
        for pair in (pair for pair in explained if explained[pair] < options.PARTLY_EXPLAINED):
            for photo, indices in zip(pair, graph.pairs[pair].geometry.inliers.T, strict=True):
                np.maximum.at(levels[photo], indices, graph.pairs[pair].weight)
        of_points = np.zeros(len(model.points))
        for photo, image in model.images.items():
            np.maximum.at(of_points, model.rows_of(photo), levels[photo][image.keypoint_indices])
        for photo, image in model.images.items():
            levels[photo][image.keypoint_indices] = of_points[model.rows_of(photo)]
        return cls(graph, levels)

    def account_for(self, pair: Pair) -> bool:
        """Whether most of its matches lie on things that a false pair as strong as it matches."""
        near = []
        for photo, pixels in zip(pair, self.graph.matched_pixels(pair), strict=True):
            image = self.graph.images[photo]
            copied = KDTree(image.keypoints[self.levels[photo] >= self.graph.pairs[pair].weight])
            near.append(copied.query(pixels)[0] < options.MATCH_REACH * max(image.camera.size))
        return bool(np.any(near, axis=0).mean() > options.ON_COPIES)
