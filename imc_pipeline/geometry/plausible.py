"""The fundamental matrix that fits the matches and that plausible cameras can have.

Matches on little more than a façade leave F poorly determined. But F = Kb⁻ᵀ [t]x R Ka⁻¹, and
without reading any calibration much is known of each K: the principal point is near the centre,
the focal length is near the long side, and two images of one size often come from one camera.
"""

from functools import lru_cache

import cv2
import numpy as np
from scipy.optimize import leastsq
from scipy.spatial.transform import Rotation

Sizes = tuple[tuple[int, int], tuple[int, int]]

FOCAL = 1.1
"""The typical focal length, in long sides."""
SPREADS = np.array([0.5, 0.015, 0.015])
"""Of the focal length's logarithm, and of the principal point in long sides."""
ONE_CAMERA_SPREADS = np.array([0.02, 0.002, 0.002])
"""Of the differences in these between two photos from one camera."""
ONE_CAMERA_BONUS = 6.0
"""Two cameras are assumed only where that lowers the cost by more than this."""
CORRELATION = 3.0
"""Neighbouring keypoints err alike, so their noise counts as this many times larger."""
ROBUST_SCALE = 0.7
"""The Cauchy loss's scale, in deviations of the noise."""
_CROSS = np.cross(np.eye(3)[:, None], np.eye(3)).swapaxes(1, 2).reshape(3, 9)
_NUDGE = 1e-7
_TRANSLATION = np.repeat([0, 1, 0, 0], 3)
_TWO_CAMERAS = np.kron([[0, 0, 1, 0], [0, 0, 0, 1]], np.diag(1 / SPREADS))
_ONE_CAMERA = np.vstack([_TWO_CAMERAS, np.kron([0, 0, 1, -1], np.diag(1 / ONE_CAMERA_SPREADS))])


def plausible_fundamental(
    start: np.ndarray, a: np.ndarray, b: np.ndarray, weights: np.ndarray, sizes: Sizes
) -> np.ndarray:
    """The most probable F, from a rough one and the (M, 2) matched pixels that lie near it.

    Each match's error counts in proportion to its weight.
    """
    fit = _Fit(start, a, b, weights, sizes)
    guess = fit.guess()
    cost, parameters = fit.solve(guess, _TWO_CAMERAS)
    if sizes[0] == sizes[1]:
        tied_cost, tied = fit.solve(guess, _ONE_CAMERA)
        parameters = tied if tied_cost < cost + ONE_CAMERA_BONUS else parameters
    return fit.fundamental(parameters[None])[0]


def _to_rays(offsets: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """(..., 6) offsets from the typical cameras to their (..., 2, 3, 3) inverse intrinsics."""
    offsets = offsets.reshape(*offsets.shape[:-1], 2, 3).clip(-5, 5)
    long_sides = sizes.max(axis=1, keepdims=True)
    scales = np.exp(-offsets[..., :1]) / (FOCAL * long_sides)
    matrices = np.zeros((*offsets.shape, 3))
    matrices[..., 0, :1] = matrices[..., 1, 1:2] = scales
    matrices[..., :2, 2] = -scales * ((sizes - 1) / 2 + offsets[..., 1:] * long_sides)
    matrices[..., 2, 2] = 1
    return matrices


class _Fit:
    """The 12 parameters are a rotation vector, a translation, and each camera's three offsets."""

    def __init__(
        self, start: np.ndarray, a: np.ndarray, b: np.ndarray, weights: np.ndarray, sizes: Sizes
    ) -> None:
        self.a, self.b = (np.vstack([side.T, np.ones(len(side))]) for side in (a, b))
        self.sizes, self.start = np.array(sizes), start
        distances = np.abs(self.sampson(start)[0])
        self.noise = max(1.48 * float(np.median(distances)), 0.02)
        self.core = distances <= 2 * self.noise
        self.weights = weights / (np.sqrt(np.mean(weights**2)) * CORRELATION * self.noise)

    def guess(self) -> np.ndarray:
        """The parameters that fit best among those that the start gives at a few focal lengths."""
        guesses = []
        for focal in (-0.4, -0.2, 0, 0.3, 0.7):
            offsets = np.array([focal, 0, 0] * 2)
            first, second = np.linalg.inv(_to_rays(offsets, self.sizes))
            rotation, _, direction = cv2.decomposeEssentialMat(second.T @ self.start @ first)
            guesses.append([*cv2.Rodrigues(rotation)[0][:, 0], *direction[:, 0], *offsets])
        models = self.fundamental(np.array(guesses))
        return np.array(guesses[np.argmin([np.abs(self.sampson(f)[0]).mean() for f in models])])

    def solve(self, parameters: np.ndarray, prior: np.ndarray) -> tuple[float, np.ndarray]:
        """The cost and parameters: least squares on the best matches, then robustly on all."""

        # The solver asks for the residuals and then for the Jacobian at the same point.
        @lru_cache(maxsize=1)
        def terms(robust: bool, *point: float) -> tuple[np.ndarray, np.ndarray]:
            return self.terms(np.array(point), prior, robust)

        for robust in (False, True):
            parameters, _, report, *_ = leastsq(
                lambda x, robust: terms(robust, *x)[0],
                parameters,
                args=(robust,),
                Dfun=lambda x, robust: terms(robust, *x)[1],
                full_output=True,
                col_deriv=True,
                ftol=1e-4,
                maxfev=30,
            )
        return report["fvec"] @ report["fvec"], parameters

    def terms(
        self, parameters: np.ndarray, prior: np.ndarray, robust: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """The residuals whose squares sum to the cost, and their Jacobian's transpose."""
        models = self.fundamental(parameters + _NUDGE * np.eye(13, 12, -1))
        distances, slopes = self.sampson(models[0])
        if robust:
            scale = ROBUST_SCALE * self.noise
            ratio = np.square(distances / scale) + 1e-12
            loss = np.log1p(ratio)
            residuals = np.copysign(scale * np.sqrt(loss), distances)
            gain = np.sqrt(ratio / loss) / (1 + ratio)
        else:
            residuals, gain = distances * self.core, self.core
        jacobian = (models[1:] - models[0]).reshape(12, 9) / _NUDGE @ slopes
        # F does not depend on the translation's length, so the last term holds that at one.
        direction = parameters * _TRANSLATION
        length = [direction @ direction - 1]
        return (
            np.concatenate([self.weights * residuals, prior @ parameters, length]),
            np.hstack([self.weights * gain * jacobian, prior.T, 2 * direction[:, None]]),
        )

    def fundamental(self, parameters: np.ndarray) -> np.ndarray:
        """(K, 12) to (K, 3, 3)."""
        rotation = Rotation.from_rotvec(parameters[:, :3].copy()).as_matrix()
        essential = (parameters[:, 3:6] @ _CROSS).reshape(-1, 3, 3) @ rotation
        rays = _to_rays(parameters[:, 6:], self.sizes)
        return rays[:, 1].mT @ essential @ rays[:, 0]

    def sampson(self, fundamental: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The (M,) signed distances, and their (9, M) derivatives by F."""
        in_b, in_a = fundamental @ self.a, fundamental.T @ self.b
        error = (in_b * self.b).sum(axis=0)
        in_a[2] = in_b[2] = 0
        inverse = 1 / np.sqrt((in_a * in_a + in_b * in_b).sum(axis=0) + 1e-30)
        step = error * inverse**2
        slopes = (self.b - step * in_b)[:, None] * self.a - self.b[:, None] * (step * in_a)
        return error * inverse, slopes.reshape(9, -1) * inverse
