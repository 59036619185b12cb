"""Describing an image's keypoints again in its synthetic views, as in ASIFT."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from imc_pipeline.config.schema import ExtractConfig
from imc_pipeline.geometry.affine import warp
from imc_pipeline.models.view_synthesis.warps import view_matrices
from imc_pipeline.records import Features

Detector = Callable[[np.ndarray, int], Features]
"""Finds about this many features, or more, in an upright (H, W, 3) uint8 RGB image."""
Describer = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""Gives the (N, D) unit descriptors at (N, 2) pixels of such an image."""
ViewDescriber = Callable[[np.ndarray, np.ndarray, np.ndarray], list[np.ndarray]]
"""The same, in each of the image's views under (V, 2, 2) warps."""


@dataclass(frozen=True)
class DenseDetector:
    """A detector that can describe any point, and not only those that it finds."""

    detect: Detector
    describe_views: ViewDescriber

    def __call__(self, image: np.ndarray, count: int) -> Features:
        return self.detect(image, count)


def with_views(
    found: Features, image: np.ndarray, detector: Detector, config: ExtractConfig
) -> Features:
    """The features that `detector` found in `image`, with the views that the config asks for.

    Only a dense detector gets the wide views: others find too few of the same keypoints in them.
    """
    dense = isinstance(detector, DenseDetector)
    views = view_matrices(config.views and dense, config.rotation_search)
    if len(views) == 1 or len(found) == 0:
        return found
    describe: ViewDescriber = partial(in_each_view, partial(_by_nearest, detector, found))
    if isinstance(detector, DenseDetector):
        describe = detector.describe_views
    # A detector may give its own descriptors for the rotations by 90, 180 and 270 degrees.
    given = (
        [*found.turned.swapaxes(0, 1)]
        if config.rotation_search and found.turned is not None
        else []
    )
    others = describe(image, found.keypoints, views[1 + len(given) :])
    warped = np.stack([found.descriptors, *given, *others]).astype(np.float16)
    return replace(found, views=views.astype(np.float32), warped=warped, turned=None)


def in_each_view(
    describe: Describer, image: np.ndarray, points: np.ndarray, views: np.ndarray
) -> list[np.ndarray]:
    return [describe(*warp(image, points, view)) for view in views]


def _by_nearest(
    detector: Detector, plain: Features, image: np.ndarray, points: np.ndarray
) -> np.ndarray:
    """The descriptors of the nearest keypoints that the detector finds in the image."""
    from scipy.spatial import KDTree  # Slow to import, and needed only here.

    others = detector(image, 3 * len(points))
    if len(others) == 0:
        return plain.descriptors
    return others.descriptors[KDTree(others.keypoints).query(points)[1]]
