"""Similarity transforms between two frames."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from imc_pipeline.geometry.pose import nearest_rotation


@dataclass(frozen=True, eq=False)
class Similarity:
    """Maps a point X to `scale` R X + T."""

    scale: float
    R: np.ndarray
    T: np.ndarray

    @classmethod
    def between(cls, source: np.ndarray, target: np.ndarray, R: np.ndarray | None = None) -> Self:
        """The least-squares fit to (N, 3) points (Umeyama 1991), perhaps with a given rotation."""
        a, b = source - source.mean(axis=0), target - target.mean(axis=0)
        rotation = nearest_rotation(b.T @ a) if R is None else R
        scale = float(np.sum(a @ rotation.T * b) / max(np.sum(a * a), np.finfo(float).tiny))
        return cls(scale, rotation, target.mean(axis=0) - scale * rotation @ source.mean(axis=0))

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return self.scale * points @ self.R.T + self.T

    def distances(self, source: np.ndarray, target: np.ndarray) -> np.ndarray:
        return np.linalg.norm(self(source) - target, axis=1)
