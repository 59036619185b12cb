"""What a pair's anchors say of its epipolar geometry, and how surely.

Anchors on one plane fit many fundamental matrices, which differ most for the very matches that
would settle the question. So the linear fit keeps its covariance, and a match is judged against
the spread that this gives it.
"""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

FEWEST = 12
PER_UNIT = 700
"""Points are `Keypoints.centred`, and distances in thousandths of the image."""
SCALES = (12, 5, 2.5, 1.5, 1.5)
"""Of the robust loss, in each pass."""
NOISE = 1.0
CORRELATION = 6.0
"""Neighbouring anchors err alike, so the fit's variance is taken to be so many times larger."""


@dataclass(frozen=True)
class EpipolarBelief:
    fundamental: Tensor
    """(3, 3)."""
    spread: Tensor
    """(8, 9): the deviations of its entries along their principal directions."""

    @classmethod
    def of(cls, a: Tensor, b: Tensor, weights: Tensor) -> "EpipolarBelief":
        """From (M, 2) anchors. With too few of them, it is unsure of every match."""
        # The fit needs double precision, which not every device has.
        table = torch.column_stack([a, b, weights]).cpu().numpy().astype(float)
        solution, spread = _fit(table) if len(table) >= FEWEST else (np.eye(9)[5], np.eye(8, 9))
        return cls(a.new_tensor(solution).view(3, 3), a.new_tensor(spread))

    def reversed(self) -> "EpipolarBelief":
        return EpipolarBelief(self.fundamental.T, self.spread.view(8, 3, 3).mT.flatten(1))

    def evidence(self, a: Tensor, b: Tensor) -> tuple[Tensor, Tensor]:
        """(K, N) logs of how far (N, 2) points' (2, K, N) partners are off, and of the doubt."""
        ends = torch.cat([a.T, torch.ones_like(a.T[:1])])
        lines = torch.cat([self.fundamental[None], self.spread.view(8, 3, 3)]) @ ends
        errors = lines[:, 0, None] * b[0] + lines[:, 1, None] * b[1] + lines[:, 2, None]
        back = self.fundamental[:2, :2].T @ b.flatten(1) + self.fundamental[2, :2, None]
        slope = back.square().sum(dim=0).view_as(b[0]) + lines[0, :2].square().sum(dim=0)
        squares = errors.square() * (PER_UNIT**2 / (slope + 1e-9))
        doubt = squares[1:].sum(dim=0)
        return (squares[0] / (NOISE**2 + doubt)).log1p().clamp(max=8), doubt.log1p().clamp(max=8)


def _fit(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    a, b = (np.column_stack([table[:, at : at + 2], np.ones(len(table))]) for at in (0, 2))
    rows = (b[:, :, None] * a[:, None]).reshape(-1, 9)
    weights = table[:, 4]
    for scale in SCALES:
        solution = np.linalg.eigh(rows.T * weights @ rows)[1][:, 0]
        fundamental = solution.reshape(3, 3)
        slope = np.square(np.hstack([a @ fundamental[:2].T, b @ fundamental[:, :2]])).sum(axis=1)
        precision = PER_UNIT**2 / (slope + 0.1 * slope.mean() + 1e-12)
        squares = np.square(rows @ solution) * precision
        weights = table[:, 4] * precision / (1 + squares / scale**2) ** 2
    values, vectors = np.linalg.eigh(rows.T * weights @ rows)
    # Noise alone lifts every eigenvalue by about the least one.
    gaps = (values[1:] - values[0]).clip(min=0) + 1
    return vectors[:, 0], vectors[:, 1:].T * (NOISE * np.sqrt(CORRELATION / gaps))[:, None]
