"""Which matches between two training views are right, which are wrong, and which are unknown."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from imc_pipeline.training.data.posed_features import PosedFeatures
from imc_pipeline.training.data.surface import OCCLUDER

RIGHT, WRONG = 2.7, 4.5
"""Reprojection errors, in thousandths of the image. A match in between is not judged."""
MIN_MATCHES = 20
"""Fewer true matches than this may be keypoints that coincide by chance."""
SPARSE_SLACK = 2
"""An interpolated depth misplaces a point along its epipolar line, where errors count less."""


@dataclass(frozen=True)
class Transfer:
    """One view's N keypoints in another view, in thousandths of its long side."""

    positions: np.ndarray
    """(N, 2); NaN where the depth is unknown."""
    lines: np.ndarray
    """(N, 3) epipolar lines with unit normals; zero if the camera did not move."""
    targets: np.ndarray
    """(M, 2): the other view's keypoints."""
    slack: float

    @classmethod
    def of(cls, source: PosedFeatures, target: PosedFeatures) -> "Transfer":
        unit, pixels = 1000 / max(target.features.size), source.features.keypoints
        positions, depths = target.camera.project(source.camera.lift(pixels, source.depths))
        positions[(depths <= 0) | (source.depths == OCCLUDER)] = 1e5
        positions[source.depths == 0] = np.nan
        turn, shift = source.camera.pose_of(target.camera)
        rays = np.column_stack([source.camera.normalise(pixels), np.ones(len(pixels))])
        lines = np.cross(shift, rays @ turn.T) @ np.linalg.inv(target.camera.K) * [1, 1, unit]
        lines /= np.linalg.norm(lines[:, :2], axis=1, keepdims=True) + 1e-30
        slack = SPARSE_SLACK if source.sparse else 1
        return cls(unit * positions, lines, unit * target.features.keypoints, slack)

    def errors(self, i: np.ndarray, j: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How far each j is from the position of its i, which may be NaN, and from its line."""
        (x, y), (u, v), (p, q, r) = (
            np.take(table.T, index, axis=1)
            for table, index in ((self.targets, j), (self.positions, i), (self.lines, i))
        )
        across = np.abs(p * x + q * y + r)
        along = ((x - u) ** 2 + (y - v) ** 2 - across**2).clip(min=0) / self.slack**2
        return np.sqrt(across**2 + along), across

    @cached_property
    def nearest(self) -> tuple[np.ndarray, np.ndarray]:
        """The keypoints that have a position, and the target nearest to each."""
        located = np.flatnonzero(np.isfinite(self.positions[:, 0]))
        return located, KDTree(self.targets).query(self.positions[located])[1]


@dataclass(frozen=True)
class PairTruth:
    forward: Transfer
    backward: Transfer

    @classmethod
    def of(cls, a: PosedFeatures, b: PosedFeatures) -> "PairTruth":
        return cls(Transfer.of(a, b), Transfer.of(b, a))

    def errors(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        """The reprojection errors of matches; NaN where they might be right, for all that is known.

        Without both depths, a match can be shown to be wrong but not to be right.
        """
        (there, off_there), (back, off_back) = self.forward.errors(i, j), self.backward.errors(j, i)
        both = (there + back) / 2
        least = np.fmax(np.fmin(there, back), (off_there + off_back) / 2)
        return np.where(np.isnan(both) & (least > WRONG), least, both)

    @cached_property
    def matches(self) -> np.ndarray:
        """(K, 2): the right matches whose keypoints are each other's nearest."""
        (i, j), (located, back) = self.forward.nearest, self.backward.nearest
        nearest_in_a = np.full(len(self.backward.positions), -1)
        nearest_in_a[located] = back
        return np.column_stack([i, j])[(nearest_in_a[j] == i) & (self.errors(i, j) < RIGHT)]

    @cached_property
    def unmatched(self) -> tuple[np.ndarray, np.ndarray]:
        """(N,) and (M,): the keypoints that are known to have no match."""
        in_a, in_b = (np.zeros(len(side.positions), bool) for side in (self.forward, self.backward))
        in_a[self.forward.nearest[0]] = self.errors(*self.forward.nearest) > WRONG
        in_b[self.backward.nearest[0]] = self.errors(*self.backward.nearest[::-1]) > WRONG
        in_a[self.matches[:, 0]] = in_b[self.matches[:, 1]] = False
        return in_a, in_b

    @cached_property
    def possible_matches(self) -> np.ndarray:
        """(E, 2): what might be right, between keypoints not known to be matched or unmatched."""
        free_a, free_b = (~side for side in self.unmatched)
        free_a[self.matches[:, 0]] = free_b[self.matches[:, 1]] = False
        in_a, in_b = np.flatnonzero(free_a), np.flatnonzero(free_b)
        lines, targets = self.forward.lines[in_a], self.forward.targets[in_b]
        rows, columns = np.nonzero(np.abs(lines[:, :2] @ targets.T + lines[:, 2:]) < 2 * WRONG)
        i, j = in_a[rows], in_b[columns]
        return np.column_stack([i, j])[~(self.errors(i, j) > WRONG)]
