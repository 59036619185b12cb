"""A calibrated pinhole camera."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Camera:
    """Maps a world point X to the pixel K (R X + T)."""

    K: np.ndarray
    """(3, 3)."""
    R: np.ndarray
    """(3, 3), world to camera."""
    T: np.ndarray
    """(3,)."""

    @property
    def centre(self) -> np.ndarray:
        return -self.R.T @ self.T

    def pose_of(self, other: "Camera") -> tuple[np.ndarray, np.ndarray]:
        """The rotation and translation from this camera's frame to the other's."""
        rotation = other.R @ self.R.T
        return rotation, other.T - rotation @ self.T

    def normalise(self, pixels: np.ndarray) -> np.ndarray:
        """(N, 2) pixels to the plane at depth 1."""
        return (pixels - self.K[:2, 2]) / self.K.diagonal()[:2]

    def lift(self, pixels: np.ndarray, depths: np.ndarray) -> np.ndarray:
        """The (N, 3) world points at (N, 2) pixels and (N,) depths."""
        rays = np.column_stack([self.normalise(pixels), np.ones(len(pixels))])
        return (rays * depths[:, None] - self.T) @ self.R

    def project(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The (N, 2) pixels and (N,) depths of (N, 3) world points."""
        seen = (points @ self.R.T + self.T) @ self.K.T
        depths = seen[:, 2]
        return seen[:, :2] / np.where(depths == 0, 1e-12, depths)[:, None], depths
