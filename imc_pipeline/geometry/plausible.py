"""The fundamental matrix that fits the matches and that plausible cameras can have.

Matches on little more than a façade leave F poorly determined. But F = Kb⁻ᵀ [t]x R Ka⁻¹, and
without reading any calibration much is known of each K: the principal point is near the centre,
the focal length is near the long side, and two images of one size often come from one camera.
"""

import cv2
import numpy as np
from scipy.optimize import least_squares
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
_CROSS = np.cross(np.eye(3)[:, None], np.eye(3)).swapaxes(1, 2)


def plausible_fundamental(
    start: np.ndarray, a: np.ndarray, b: np.ndarray, sizes: Sizes
) -> np.ndarray:
    """The most probable F, from a rough one and the (M, 2) matched pixels that lie near it."""
    fit = _Fit(start, a, b, sizes)
    cost, parameters = fit.solve(one_camera=False)
    if sizes[0] == sizes[1]:
        tied_cost, tied = fit.solve(one_camera=True)
        parameters = tied if tied_cost < cost + ONE_CAMERA_BONUS else parameters
    return fit.fundamental(parameters)


class _Fit:
    """The 12 parameters are a rotation vector, a translation, and each camera's three offsets."""

    def __init__(self, start: np.ndarray, a: np.ndarray, b: np.ndarray, sizes: Sizes) -> None:
        self.a, self.b = (np.column_stack([side, np.ones(len(side))]) for side in (a, b))
        self.sizes, self.start = np.array(sizes), start
        distances = np.abs(self.sampson(start)[0])
        self.noise = max(1.48 * float(np.median(distances)), 0.02)
        self.core = distances <= 2 * self.noise

    def solve(self, one_camera: bool) -> tuple[float, np.ndarray]:
        """The cost and parameters: least squares on the best matches, then robustly on all."""
        prior = np.diag(np.tile(1 / SPREADS, 2))
        if one_camera:
            prior = np.vstack([prior, np.kron([1, -1], np.diag(1 / ONE_CAMERA_SPREADS))])
        prior = np.pad(prior, ((0, 0), (6, 0)))
        guesses = [self.guess(focal) for focal in (-0.4, -0.2, 0, 0.3, 0.7)]
        best = min(guesses, key=lambda x: np.abs(self.sampson(self.fundamental(x))[0]).mean())
        for robust in (False, True):
            result = least_squares(
                lambda x, robust=robust: self.terms(x, prior, robust)[0],
                best,
                lambda x, robust=robust: self.terms(x, prior, robust)[1],
                method="lm",
                ftol=1e-4,
                max_nfev=30,
            )
            best = result.x
        return 2 * result.cost, best

    def terms(
        self, parameters: np.ndarray, prior: np.ndarray, robust: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """The residuals whose squares sum to the cost, and their Jacobian."""
        fundamental, *nudged = self.fundamental(parameters + 1e-7 * np.eye(13, 12, -1))
        distances, slopes = self.sampson(fundamental)
        gain = self.core.astype(float)
        residuals = distances * gain
        if robust:
            scale = ROBUST_SCALE * self.noise
            ratio = np.square(distances / scale) + 1e-12
            residuals = np.copysign(scale * np.sqrt(np.log1p(ratio)), distances)
            gain = np.sqrt(ratio / np.log1p(ratio)) / (1 + ratio)
        jacobian = gain[:, None] * (slopes @ (nudged - fundamental).reshape(12, 9).T / 1e-7)
        weight, direction = 1 / (CORRELATION * self.noise), parameters[3:6]
        # F does not depend on the translation's length, so the last row holds that at one.
        return (
            np.concatenate([weight * residuals, prior @ parameters, [direction @ direction - 1]]),
            np.vstack([weight * jacobian, prior, np.pad(2 * direction, (3, 6))]),
        )

    def guess(self, focal: float) -> np.ndarray:
        offsets = np.tile([focal, 0, 0], 2)
        first, second = self.intrinsics(offsets)
        rotation, _, direction = cv2.decomposeEssentialMat(second.T @ self.start @ first)
        return np.concatenate([cv2.Rodrigues(rotation)[0][:, 0], direction[:, 0], offsets])

    def intrinsics(self, offsets: np.ndarray) -> np.ndarray:
        """(..., 6) offsets from the typical camera to (..., 2, 3, 3) matrices."""
        offsets = offsets.reshape(*offsets.shape[:-1], 2, 3).clip(-5, 5)
        long_sides = self.sizes.max(axis=1)
        matrices = np.tile(np.eye(3), (*offsets.shape[:-1], 1, 1))
        matrices[..., 0, 0] = matrices[..., 1, 1] = FOCAL * long_sides * np.exp(offsets[..., 0])
        matrices[..., :2, 2] = (self.sizes - 1) / 2 + offsets[..., 1:] * long_sides[:, None]
        return matrices

    def fundamental(self, parameters: np.ndarray) -> np.ndarray:
        """(..., 12) to (..., 3, 3)."""
        rotation = Rotation.from_rotvec(parameters[..., :3].copy()).as_matrix()
        essential = np.tensordot(parameters[..., 3:6], _CROSS, 1) @ rotation
        inverses = np.linalg.inv(self.intrinsics(parameters[..., 6:]))
        return inverses[..., 1, :, :].mT @ essential @ inverses[..., 0, :, :]

    def sampson(self, fundamental: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The (M,) signed distances, and their (M, 9) derivatives by F."""
        in_b, in_a = self.a @ fundamental.T, self.b @ fundamental
        error = (in_b * self.b).sum(axis=1, keepdims=True)
        in_a[:, 2] = in_b[:, 2] = 0
        squared = (in_a * in_a + in_b * in_b).sum(axis=1, keepdims=True) + 1e-30
        slopes = (self.b - error / squared * in_b)[:, :, None] * self.a[:, None]
        slopes -= self.b[:, :, None] * (error / squared * in_a)[:, None]
        return (error / np.sqrt(squared))[:, 0], slopes.reshape(-1, 9) / np.sqrt(squared)
