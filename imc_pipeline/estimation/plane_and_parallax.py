"""Plane and parallax: F from a dominant plane's homography, and an epipole."""

import cv2
import numpy as np

from imc_pipeline.estimation.iteration_budget import IterationBudget

DOMINANT = 0.7
"""The share of the inliers that a plane must hold."""
PLANE_SAMPLES = 50
"""Enough for a clean sample of four from a dominant plane."""
SAMPLES = 1000
MOST_SCORED_MATCHES = 300
TRIMMINGS = 4


def parallax_fundamental(
    a: np.ndarray,
    b: np.ndarray,
    inliers: np.ndarray,
    threshold: float,
    budget: IterationBudget,
    seed: int,
) -> np.ndarray | None:
    """The F that most (M, 2) matches off the `inliers`' plane agree on, if a plane dominates."""
    if not (iterations := budget.take(PLANE_SAMPLES)):
        return None
    homography, on_plane = cv2.findHomography(
        a[inliers], b[inliers], cv2.RANSAC, 4 * threshold, maxIters=iterations
    )
    if homography is None or on_plane.mean() < DOMINANT:
        return None
    transferred = cv2.perspectiveTransform(a[None], homography)[0]
    off_plane = np.flatnonzero(np.linalg.norm(transferred - b, axis=1) > 4 * threshold)
    if len(off_plane) < 3 or not (samples := budget.take(SAMPLES)):
        return None
    rng = np.random.default_rng(seed)
    scored = rng.permutation(off_plane)[:MOST_SCORED_MATCHES]
    transferred, seen = (
        np.column_stack([side[scored], np.ones(len(scored))]) for side in (transferred, b)
    )
    # Each match's parallax points at the epipole, so two of them cross there.
    lines = np.cross(transferred, seen)
    epipoles = np.cross(*lines[rng.integers(len(lines), size=(2, samples))])
    x, y = (epipoles[:, [axis]] - epipoles[:, [2]] * transferred[:, axis] for axis in range(2))
    squared = (np.square(epipoles @ lines.T) + 1e-12) / (x * x + y * y + 1e-24)
    best = epipoles[np.minimum(squared, 4 * threshold**2).sum(axis=1).argmin()]
    fundamental = np.cross(best, homography, axis=0)
    return fundamental / np.linalg.norm(fundamental) if fundamental.any() else None


def plane_fundamentals(
    a: np.ndarray, b: np.ndarray, intrinsics: np.ndarray, tolerance: float
) -> list[np.ndarray]:
    """Up to two Fs that fit the plane on which half of (M, 2) right matches lie, if one does.

    A plane fits any epipole. These are the two that cameras like the (2, 3, 3) `intrinsics` allow.
    """
    kept = np.arange(len(a))
    for _ in range(TRIMMINGS):
        if len(kept) < 4 or (homography := cv2.findHomography(a[kept], b[kept])[0]) is None:
            return []
        misses = np.linalg.norm(cv2.perspectiveTransform(a[None], homography)[0] - b, axis=1)
        kept = np.argsort(misses)[: len(a) // 2]
    if np.median(misses) > tolerance:
        return []
    first, second = intrinsics
    moves = cv2.decomposeHomographyMat(np.linalg.inv(second) @ homography @ first, np.eye(3))[2]
    # Solutions come in pairs that differ in sign alone.
    found = [np.cross(second @ move[:, 0], homography, axis=0) for move in moves[::2]]
    return [f / np.linalg.norm(f) for f in found if np.isfinite(f).all() and f.any()]
