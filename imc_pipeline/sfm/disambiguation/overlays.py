"""Finding the matches that belong to the frame and not to the scene.

A watermark, a date, a car's bonnet or the background of a turntable stays at the same pixels in
every photo. Its matches say that the camera has not moved, and tie unrelated photos together.
Two kinds of stationary match are true, and are kept: the far points of a camera that moves without
rotating, and the whole of a view that was taken twice, as when a video pauses.
"""

from collections.abc import Mapping

import numpy as np
from scipy.spatial import KDTree

from imc_pipeline.geometry.epipolar import FEW_INLIERS, sampson_distance
from imc_pipeline.geometry.quick_fit import quick_fundamental
from imc_pipeline.geometry.stationary import STATIONARY, stationary
from imc_pipeline.photos.scenes import Pair
from imc_pipeline.sfm import options


def overlay_matches(
    keypoints: Mapping[str, np.ndarray],
    matches: Mapping[Pair, np.ndarray],
    sizes: Mapping[str, tuple[int, int]],
) -> dict[Pair, np.ndarray]:
    """The (M,) mask of the matches to ignore, for each pair of (M, 2) matches that has any."""
    ignored, unmoved = {}, {}
    of_scene = {image: np.zeros(len(points), bool) for image, points in keypoints.items()}

    def mark(pair: Pair, mask: np.ndarray) -> None:
        for image, indices in zip(pair, matches[pair][mask].T, strict=True):
            of_scene[image][indices] = True

    for (a, b), indices in matches.items():
        in_a, in_b = keypoints[a][indices[:, 0]], keypoints[b][indices[:, 1]]
        still = stationary(in_a, in_b, sizes[a], sizes[b])
        moving = ~still
        if still.any() and not _move_together(in_a[moving], in_b[moving]):
            moving = ~stationary(in_a, in_b, sizes[a], sizes[b], slack=options.JITTER)
        if moving.sum() >= FEW_INLIERS:
            mark((a, b), moving)
            if still.any() and not _are_far_points(in_a, in_b, still, STATIONARY * max(sizes[b])):
                ignored[a, b] = still
        elif still.any():
            unmoved[a, b] = ~moving

    def is_same_view(pair: Pair) -> bool:
        return any(
            of_scene[image][indices].sum() > options.SAME_VIEW * of_scene[image].sum()
            for image, indices in zip(pair, matches[pair][unmoved[pair]].T, strict=True)
        )

    # The frames in the middle of a pause learn what the scene is from those at its ends.
    while same_views := list(filter(is_same_view, unmoved)):
        for pair in same_views:
            mark(pair, unmoved.pop(pair))
    return ignored | unmoved


def _move_together(a: np.ndarray, b: np.ndarray) -> bool:
    """Whether most of the (M, 2) matches move as their nearest neighbours do."""
    if len(a) < FEW_INLIERS:
        return False
    steps, neighbours = b - a, KDTree(a).query(a, [2])[1][:, 0]
    change = np.linalg.norm(steps - steps[neighbours], axis=1) / np.linalg.norm(steps, axis=1)
    return bool(np.median(change) < options.COHERENT)


def _are_far_points(a: np.ndarray, b: np.ndarray, still: np.ndarray, tolerance: float) -> bool:
    """Whether the `still` ones of the (M, 2) matches fit the epipolar geometry of the others."""
    fundamental, _ = quick_fundamental(a[~still], b[~still], tolerance / 2)
    if fundamental is None:
        return True
    return bool(
        np.mean(sampson_distance(fundamental, a[still], b[still]) < tolerance) >= options.AGREEING
    )
