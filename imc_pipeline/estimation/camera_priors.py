"""MAP refinement of the fundamental matrix, with priors on the cameras' intrinsics.

Matches on little more than a façade leave F poorly determined. But F = Kb⁻ᵀ [t]x R Ka⁻¹, and
without reading any calibration much is known of each K: the principal point is near the centre,
the focal length is near the long side, and two images of one size often come from one camera.
The intrinsics stay unknowns under these priors, so the matches can overrule them. Where the photos
have vanishing points, those are further evidence on the focal lengths and the rotation.

The 12 parameters are a rotation vector, a translation, and for each camera the offsets of its
focal length and its principal point from the typical ones.
"""

from typing import NamedTuple

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from imc_pipeline.estimation import upright
from imc_pipeline.estimation.plane_and_parallax import plane_fundamentals
from imc_pipeline.geometry.epipolar import sampson_distance

Sizes = tuple[tuple[int, int], tuple[int, int]]

FOCAL = 1.0
"""The typical focal length, as a multiple of the image's long side."""
SPREADS = np.array([0.3, 0.005, 0.005])
"""The priors' standard deviations: of the focal length's logarithm near its mode, and of the
principal point as a share of the long side."""
LONG_LENSES = 0.5
"""The skew of the focal length's prior: two spreads reach from 0.5 to 4.5 long sides."""
ONE_CAMERA_SPREADS = np.array([0.02, 0.002, 0.002])
"""The standard deviations of the differences in these between two photos from one camera."""
ONE_CAMERA_BONUS = 6.0
"""Two cameras are assumed only where that lowers the cost by more than this."""
CORRELATION = 0.03
"""The correlation between the errors of any two matches, which share a lens and a detector. It does
not average out, so a thousand matches weigh no more against the priors than about thirty
independent ones."""
ROBUST_SCALE = 1.5
"""The Cauchy loss's scale, in deviations of the noise."""
OUTLIER = 10.0
"""The loss levels off at this many deviations, so that wrong matches do not pull."""
FLAT = 20.0
"""Matches within this many deviations of a homography lie on its plane."""
STEPS = 12
"""More Gauss-Newton steps do not improve the poses."""
DAMPING = 15.0
"""Keeps a step within about a quarter of a radian where the matches say nothing."""
_FLOOR = (ROBUST_SCALE / OUTLIER) ** 2
_NUDGE = 1e-7
_CROSS = np.cross(np.eye(3)[:, None], np.eye(3)).swapaxes(1, 2).reshape(3, 9)
_XY = np.diag([1.0, 1, 0])
_TRANSLATION = np.repeat([0, 1, 0, 0], 3)
_TWO_CAMERAS = np.kron(np.diag([0, 0, 1, 1]), np.diag(SPREADS**-2))
_ONE_CAMERA = _TWO_CAMERAS + np.kron(
    np.outer([0, 0, 1, -1], [0, 0, 1, -1]), np.diag(ONE_CAMERA_SPREADS**-2)
)
_KNOWN_CAMERAS = 1e8 * _TWO_CAMERAS


class CameraFits(NamedTuple):
    """The K local optima that MAP refinement reached."""

    parameters: np.ndarray
    """(K, 12)."""
    precisions: np.ndarray
    """(K, 12, 12): the parameters' inverse covariances, in the Laplace approximation."""
    fundamentals: np.ndarray
    """(K, 3, 3)."""
    costs: np.ndarray
    """(K,): twice the negative log-probability, up to a constant."""

    @property
    def best_fundamental(self) -> np.ndarray:
        return self.fundamentals[np.argmin(self.costs)]

    def sigma_points(self, fit: int) -> np.ndarray:
        """(24, 12): each parameter a deviation either way, and the others following it."""
        covariance = np.linalg.pinv(self.precisions[fit], hermitian=True)
        steps = covariance / np.sqrt(covariance.diagonal().clip(min=1e-30))[:, None]
        return self.parameters[fit] + np.concatenate([steps, -steps])


def cameras_of(parameters: np.ndarray, sizes: Sizes) -> tuple[np.ndarray, np.ndarray]:
    """The (3, 3) F and the (2, 3, 3) intrinsics of (12,) parameters."""
    fundamental, _ = _predict(parameters, sizes, upright.NONE)
    return fundamental, np.linalg.inv(_to_rays(parameters[6:], sizes))


def typical_intrinsics(sizes: Sizes) -> np.ndarray:
    """The (2, 3, 3) modes of the priors."""
    return np.linalg.inv(_to_rays(np.zeros(6), sizes))


def map_cameras(
    starts: list[np.ndarray],
    a: np.ndarray,
    b: np.ndarray,
    weights: np.ndarray,
    noise: float,
    sizes: Sizes,
    vanishing: upright.VanishingPoints = upright.NONE,
    are_typical: bool = False,
) -> CameraFits:
    """The most probable cameras that the initial F in `starts` lead to, from (M, 2) matched pixels.

    `noise` is the deviation of the right matches' distances, whose (M,) `weights` average one.
    Cameras that are known to be typical keep their intrinsics.
    """
    # Where a plane dominates, the starts' epipoles are arbitrary, and too far off to descend from.
    near = sampson_distance(starts[0], a, b) < OUTLIER * noise
    typical = typical_intrinsics(sizes)
    starts = starts + plane_fundamentals(a[near], b[near], typical, FLAT * noise)
    alike = sorted(sizes[0]) == sorted(sizes[1])  # The camera may have been held on its side.
    priors = [(_TWO_CAMERAS, 0.0), (_ONE_CAMERA, ONE_CAMERA_BONUS)][: 1 + alike]
    priors = [(_KNOWN_CAMERAS, 0.0)] if are_typical else priors
    precisions, bonuses = (np.repeat(x, len(starts), axis=0) for x in zip(*priors, strict=True))
    matches = _Matches(a, b, weights / (1 + CORRELATION * near.sum()), noise)
    aims = np.array(starts * len(priors))
    parameters = np.array([_guess(start, typical, vanishing) for start in aims])
    for _ in range(STEPS):
        nudged, errors = _predict(
            parameters[:, None] + _NUDGE * np.eye(13, 12, -1), sizes, vanishing
        )
        models = nudged[:, 0]
        jacobian = (nudged[:, 1:] - nudged[:, :1]).reshape(-1, 12, 9) / _NUDGE
        gradient, curvature = matches.slopes(models, aims)
        slopes, errors = (errors[:, 1:] - errors[:, :1]) / _NUDGE, errors[:, :1]
        weighted = slopes / (1 + errors**2)  # A Cauchy loss, since some lines are not level.
        # F does not depend on the translation's length, so a stiff term holds that still.
        direction = parameters * _TRANSLATION
        stiffness = DAMPING * np.eye(12) + 1e3 * direction[:, None] * direction[..., None]
        damped = (
            jacobian @ curvature @ jacobian.swapaxes(-1, -2)
            + weighted @ slopes.swapaxes(-1, -2)
            + precisions
            + stiffness
        )
        step = -np.linalg.solve(
            damped,
            jacobian @ gradient
            + weighted @ errors.swapaxes(-1, -2)
            + precisions @ parameters[..., None],
        )
        # Good fits lie in a curved valley, which a step leaves and the next one finds again. So
        # outliers are weighted by the F that the step aimed at, not by the one that it reached.
        aims = models + (jacobian.swapaxes(-1, -2) @ step).reshape(-1, 3, 3)
        parameters += step[..., 0]
        parameters[:, 3:6] /= np.linalg.norm(parameters[:, 3:6], axis=1, keepdims=True)
    models, errors = _predict(parameters, sizes, vanishing)
    surprise = np.einsum("ki,kij,kj->k", parameters, precisions, parameters) - bonuses
    costs = matches.cost(models) + surprise + np.log1p(errors**2).sum(axis=1)
    return CameraFits(parameters, damped - DAMPING * np.eye(12), models, costs)


def _guess(
    start: np.ndarray, intrinsics: np.ndarray, vanishing: upright.VanishingPoints
) -> np.ndarray:
    (first, second), rays = intrinsics, np.linalg.inv(intrinsics)
    *twisted_pair, direction = cv2.decomposeEssentialMat(second.T @ start @ first)
    rotation = max(twisted_pair, key=lambda one: upright.verticals_agree(vanishing, one, rays))
    return np.concatenate([cv2.Rodrigues(rotation)[0][:, 0], direction[:, 0], np.zeros(6)])


def _predict(
    parameters: np.ndarray, sizes: Sizes, vanishing: upright.VanishingPoints
) -> tuple[np.ndarray, np.ndarray]:
    """The (..., 3, 3) F of (..., 12) parameters, and the vanishing points' (..., R) errors."""
    flat, shape = parameters.reshape(-1, 12), parameters.shape[:-1]
    rotation = Rotation.from_rotvec(flat[:, :3].copy()).as_matrix()
    essential = (flat[:, 3:6] @ _CROSS).reshape(-1, 3, 3) @ rotation
    rays = _to_rays(flat[:, 6:], sizes)
    models, errors = (
        rays[:, 1].swapaxes(-1, -2) @ essential @ rays[:, 0],
        upright.residuals(vanishing, rotation, rays),
    )
    return models.reshape(*shape, 3, 3), errors.reshape(*shape, errors.shape[1])


def _to_rays(offsets: np.ndarray, sizes: Sizes) -> np.ndarray:
    """(..., 6) offsets from the typical cameras to their (..., 2, 3, 3) inverse intrinsics."""
    offsets, sides = offsets.reshape(*offsets.shape[:-1], 2, 3), np.array(sizes)
    long_sides = sides.max(axis=1, keepdims=True)
    # A Gaussian offset gives a focal length with heavy tails. The clip only prevents overflow.
    spreads = (offsets[..., :1] / SPREADS[0]).clip(-4, 4)
    zoom = SPREADS[0] * (np.sinh(spreads) + LONG_LENSES * (np.cosh(spreads) - 1))
    scales = np.exp(-zoom) / (FOCAL * long_sides)
    matrices = np.zeros((*offsets.shape, 3))
    matrices[..., 0, :1] = matrices[..., 1, 1:2] = scales
    matrices[..., :2, 2] = -scales * ((sides - 1) / 2 + offsets[..., 1:] * long_sides)
    matrices[..., 2, 2] = 1
    return matrices


class _Matches:
    """The matches' robust Sampson cost, for (K, 3, 3) models at once."""

    def __init__(self, a: np.ndarray, b: np.ndarray, weights: np.ndarray, noise: float) -> None:
        a, b = (np.vstack([side.T, np.ones(len(side))]) for side in (a, b))
        # With these (9, M) outer products, each sum over the matches is one matrix product.
        self.ba, self.aa, self.bb = (
            (x[:, None] * y).reshape(9, -1) for x, y in ((b, a), (a, a), (b, b))
        )
        self.weights = weights / noise**2
        self.squared_scale = (ROBUST_SCALE * noise) ** 2

    def cost(self, models: np.ndarray) -> np.ndarray:
        closeness = 1 / (1 + self._squared_distances(models) / self.squared_scale)
        return -self.squared_scale * np.log(closeness + _FLOOR) @ self.weights

    def slopes(self, models: np.ndarray, aims: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Half the cost's (K, 9, 1) gradient and (K, 9, 9) curvature, weighted as at `aims`."""
        squared, gains = self._squared_distances(aims), self._gains(aims)
        gains *= (self._gains(models).mean(axis=1) / gains.mean(axis=1))[:, None]  # F's scale.
        closeness = 1 / (1 + squared / self.squared_scale)
        weights = self.weights * gains * closeness**2 / (closeness + _FLOOR)
        curvature = (self.ba * weights[:, None]) @ self.ba.T
        in_a, in_b = (((weights * squared) @ x.T).reshape(-1, 3, 3) for x in (self.aa, self.bb))
        by_gains = (_XY @ models @ in_a + in_b @ models @ _XY).reshape(-1, 9, 1)
        return curvature @ models.reshape(-1, 9, 1) - by_gains, curvature

    def _squared_distances(self, models: np.ndarray) -> np.ndarray:
        return np.square(models.reshape(-1, 9) @ self.ba) * self._gains(models)

    def _gains(self, models: np.ndarray) -> np.ndarray:
        """The (K, M) factors from squared algebraic errors to squared Sampson distances."""
        in_b = (models.swapaxes(-1, -2) @ _XY @ models).reshape(-1, 9) @ self.aa
        in_a = (models @ _XY @ models.swapaxes(-1, -2)).reshape(-1, 9) @ self.bb
        return 1 / np.maximum(in_a + in_b, 1e-30)
