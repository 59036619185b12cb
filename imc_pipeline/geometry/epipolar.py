"""Distances from an epipolar geometry F, which maps points of image a to lines of image b."""

import numpy as np


def sampson_distance(fundamental: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The (N,) first-order distances, in the points' unit, of (N, 2) correspondences from F."""
    lines_b = a @ fundamental[:, :2].T + fundamental[:, 2]
    lines_a = b @ fundamental[:2] + fundamental[2]
    residual = (lines_b[:, :2] * b).sum(axis=1) + lines_b[:, 2]
    gradient = np.linalg.norm(np.hstack([lines_a[:, :2], lines_b[:, :2]]), axis=1)
    return np.abs(residual) / gradient.clip(min=np.finfo(float).tiny ** 0.5)
