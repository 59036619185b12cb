"""The similarity from a model's cameras to their positions, and how well they determine it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation
from scipy.special import chdtri

from imc_pipeline.geometry.similarity import Similarity
from imc_pipeline.sfm.frame import options
from imc_pipeline.sfm.frame.upright import Horizontals

_UNKNOWNS, _REFITS, _STARTS = 7, 5, 12


@dataclass(frozen=True, eq=False)
class Alignment:
    similarity: Similarity
    inliers: np.ndarray
    """(N,) bool."""
    noise: float
    """Of a position along one axis, at its upper bound."""
    scale_error: float
    """The standard deviation, as a share."""
    information: np.ndarray
    """(3, 3): the inverse covariance of a rotation about the positions' axes."""
    uses_photos: bool = False
    """Whether the photos helped to tell which way is up, which was then taken to be z."""

    @property
    def has_scale(self) -> bool:
        return self.scale_error < options.MOST_SCALE_ERROR

    @property
    def has_rotation(self) -> bool:
        limits = [options.MOST_TILT, options.MOST_TILT, options.MOST_HEADING_ERROR]
        return self.has_scale and self.is_within(limits)

    def is_within(self, deviations: list[float] | float) -> bool:
        """Whether the rotation about each axis is that certain."""
        limits = np.eye(3) * deviations
        return bool(np.linalg.eigvalsh(limits @ self.information @ limits)[0] > 1)


def align(
    centres: np.ndarray, positions: np.ndarray, horizontals: Callable[[], Horizontals]
) -> Alignment:
    """From (N, 3) centres to (N, 3) positions, of which up to half may be wrong."""
    alone = to_positions(centres, positions)
    if not alone.has_scale or alone.is_within(options.EXACT_ROTATION):
        return alone
    return _levelled(alone, centres[alone.inliers], positions[alone.inliers], horizontals())


def to_positions(centres: np.ndarray, positions: np.ndarray) -> Alignment:
    """By the least median of squares (Rousseeuw 1984), which needs no threshold in metres."""
    count, random = len(centres), np.random.default_rng(0)
    majority = min(count, max(4, count // 2 + 1))
    triplets = (random.choice(count, 3, replace=False) for _ in range(options.TRIPLETS))
    tried = (Similarity.between(centres[three], positions[three]) for three in triplets)
    distances = min(
        (similarity.distances(centres, positions) for similarity in tried),
        key=lambda own: np.sort(own)[majority - 1],
    )
    limit = np.sort(distances)[majority - 1]
    radius = np.median(np.linalg.norm(positions - np.median(positions, axis=0), axis=1))
    for _ in range(_REFITS):
        inliers = distances <= limit
        similarity = Similarity.between(centres[inliers], positions[inliers])
        distances = similarity.distances(centres, positions)
        freedom = chdtri(3 * inliers.sum() - _UNKNOWNS, options.CONFIDENCE)
        noise = max(float(np.sqrt(np.sum(distances[inliers] ** 2) / freedom)), 1e-9)
        limit = max(
            options.OUTLYING * noise, options.MODEL_ERROR * radius, np.sort(distances)[majority - 1]
        )
    arms = similarity(centres[inliers]) - positions[inliers].mean(axis=0)
    arms *= _weight(len(arms)) / noise
    spread = float(np.sum(arms**2))
    slopes = (np.cross(np.eye(3)[:, None], arms) * options.AXIS_WEIGHTS).reshape(3, -1)
    information = slopes @ slopes.T
    return Alignment(similarity, inliers, noise, spread**-0.5 if spread else np.inf, information)


def _levelled(
    alone: Alignment, centres: np.ndarray, positions: np.ndarray, level: Horizontals
) -> Alignment:
    """The likeliest rotation under both kinds of evidence, unless they contradict each other."""
    arms = alone.similarity.scale * (centres - centres.mean(axis=0))
    targets, weight = positions - positions.mean(axis=0), _weight(len(centres)) / alone.noise

    def misfits(rotation: np.ndarray) -> np.ndarray:
        return weight * ((arms @ rotation.T - targets) * options.AXIS_WEIGHTS).ravel()

    def residuals(turn: np.ndarray, start: np.ndarray) -> np.ndarray:
        rotation = Rotation.from_rotvec(turn).as_matrix() @ start
        tilts = level.directions @ rotation[2] / level.deviations
        cauchy = 2 * np.sign(tilts) * np.sqrt(np.log1p(tilts**2 / 4))
        return np.concatenate([misfits(rotation), cauchy * np.sqrt(level.weights)])

    # The positions leave open, if anything, the rotation about the line that they lie along.
    line = np.linalg.eigh(alone.information)[1][:, 0]
    angles = np.linspace(0, 2 * np.pi, _STARTS, endpoint=False)
    starts = Rotation.from_rotvec(angles[:, None] * line).as_matrix() @ alone.similarity.R
    fits = [(least_squares(residuals, np.zeros(3), args=(start,)), start) for start in starts]
    found = [(fit.cost, Rotation.from_rotvec(fit.x).as_matrix() @ start) for fit, start in fits]
    if not (upright := [one for one in found if one[1][2] @ level.rough_up > 0]):
        return alone
    rotation = min(upright, key=lambda one: one[0])[1]
    loss = np.sum(misfits(rotation) ** 2) - np.sum(misfits(alone.similarity.R) ** 2)
    if loss > options.OUTLYING**2:
        return alone
    slopes = least_squares(residuals, np.zeros(3), args=(rotation,), max_nfev=1).jac
    similarity = Similarity.between(centres, positions, rotation)
    return replace(alone, similarity=similarity, information=slopes.T @ slopes, uses_photos=True)


def _weight(count: int) -> float:
    """Of each of so many residuals, since they share their errors."""
    return min(1, options.INDEPENDENT / count) ** 0.5
