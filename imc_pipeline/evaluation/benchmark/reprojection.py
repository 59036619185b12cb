"""Repeatability and matching score, which carry keypoints into another image by their depth."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from imc_pipeline.challenge.covisibility import depth_at
from imc_pipeline.geometry.camera import Camera

PIXELS = np.arange(1, 11)
"""The thresholds of both measures."""


@dataclass(frozen=True, eq=False)
class PosedKeypoints:
    camera: Camera
    keypoints: np.ndarray
    """(N, 2)."""


@dataclass(frozen=True, eq=False)
class KeypointsWithDepth(PosedKeypoints):
    depths: np.ndarray
    """(N,) at the keypoints; 0 where unknown."""
    size: tuple[int, ...]
    """The depth map's width and height."""

    @classmethod
    def sample(cls, camera: Camera, keypoints: np.ndarray, depth: np.ndarray) -> Self:
        return cls(camera, keypoints, depth_at(depth, keypoints), depth.shape[::-1])

    def seen_from(self, other: PosedKeypoints, index: np.ndarray) -> np.ndarray:
        """Where the keypoints that `index` selects lie in the other image."""
        return other.camera.project(self.camera.lift(self.keypoints[index], self.depths[index]))[0]


def repeatability(a: KeypointsWithDepth, b: KeypointsWithDepth) -> np.ndarray:
    """The (10,) share of keypoints that land near one of the other image's, over both ways."""
    return (_repeated(a, b) + _repeated(b, a)) / 2


def matching_score(a: KeypointsWithDepth, b: KeypointsWithDepth, matches: np.ndarray) -> np.ndarray:
    """The (10,) share of (M, 2) matches with depth whose point in b lands near its point in a."""
    in_a, in_b = matches[(a.depths[matches[:, 0]] > 0) & (b.depths[matches[:, 1]] > 0)].T
    return _shares_within(np.linalg.norm(b.seen_from(a, in_b) - a.keypoints[in_a], axis=1))


def _repeated(source: KeypointsWithDepth, target: KeypointsWithDepth) -> np.ndarray:
    # Slow to import, and needed only for scenes with depth.
    from scipy.spatial import KDTree

    landed = source.seen_from(target, source.depths > 0)
    # As in the benchmark, points that land left of or above the image stay in, as misses.
    landed = landed[(landed < target.size).all(axis=1)]
    distances, _ = KDTree(target.keypoints).query(landed, distance_upper_bound=PIXELS[-1])
    return _shares_within(distances)


def _shares_within(distances: np.ndarray) -> np.ndarray:
    return (distances[:, None] < PIXELS).sum(axis=0) / max(len(distances), 1)
