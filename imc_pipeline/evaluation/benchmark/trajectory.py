"""Absolute trajectory error: how far camera centres lie from the true ones, once aligned."""

from collections.abc import Callable

import numpy as np

from imc_pipeline.geometry.pose import nearest_rotation

Align = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
"""Moves (N, 3) points by the transform that takes three points to three others."""
_TRIALS = 68
"""Enough to draw three inliers with probability 0.9999 when half of the cameras are inliers."""
_TINY = 1e-12


def align_similarity(points: np.ndarray, source: np.ndarray, target: np.ndarray) -> np.ndarray:
    rotation, scale = _rotation_and_scale(source, target)
    return scale * (points - source.mean(axis=0)) @ rotation.T + target.mean(axis=0)


def align_as_benchmark(points: np.ndarray, source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The benchmark scales after it has translated, so an exact model keeps an offset."""
    rotation, scale = _rotation_and_scale(source, target)
    return scale * ((points - source.mean(axis=0)) @ rotation.T + target.mean(axis=0))


def trajectory_error(
    estimated: np.ndarray, true: np.ndarray, seed: int, align: Align = align_similarity
) -> float | None:
    """The inliers' mean distance after RANSAC on (N, 3) centres, in the unit of the true ones.

    Without enough inliers it is half the diagonal of the true centres' bounding box, and with
    fewer than three cameras it is None.
    """
    if len(true) < 3:
        return None
    random = np.random.default_rng(seed)
    threshold = np.sqrt(true.var(axis=0).sum()) / 2
    ceiling = float(np.linalg.norm(np.ptp(true, axis=0)) / 2)
    fits = []
    for _ in range(_TRIALS):
        sample = random.choice(len(true), 3, replace=False)
        distances = np.linalg.norm(align(estimated, estimated[sample], true[sample]) - true, axis=1)
        inliers = distances[distances < threshold]
        if len(inliers) >= 0.3 * len(true):
            fits.append((-len(inliers), float(inliers.mean())))
    return min(min(fits)[1], ceiling) if fits else ceiling


def _rotation_and_scale(source: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, float]:
    source, target = source - source.mean(axis=0), target - target.mean(axis=0)
    ratios = np.linalg.norm(target, axis=1) / np.maximum(np.linalg.norm(source, axis=1), _TINY)
    return nearest_rotation(target.T @ source), float(np.median(ratios))
