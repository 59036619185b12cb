"""DEGREE in local bases: each keypoint is placed by the likely matches around it.

One basis of anchors is exact on one plane only. Here each keypoint attends to its nearest likely
matches, and takes them as a basis of its own. Its barycentric coordinates in that basis, found by
least squares, give its position in the other image. The residuals give that position's covariance,
which in a scene with depth is long in the direction of the parallax and narrow across it.
"""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from imc_pipeline.models.common.exact import exact_product
from imc_pipeline.models.common.layers import mlp
from imc_pipeline.models.common.local_affine import nearest

NEIGHBOURS = 20
DOUBT_DISTANCE = 40.0
"""A match counts as so much farther away for each factor of e by which it is unlikely. Like all
lengths here, this is in thousandths of the image."""
LEAN = 8.0
"""Along a direction in which a basis spreads less than this, the displacement is constant."""
FITS = 3
"""Each fit after the first gives less weight to the neighbours that the one before missed."""
LEAST_VARIANCE = 0.5
"""Of a position: no keypoint is found more exactly than this."""
LEAST_COST = 0.03
"""A position prior adds at most the reciprocal of twice this to a match's score."""
EVIDENCE = 12


@dataclass(frozen=True)
class LocalPrior:
    """A quadratic cost for each keypoint, of where in the other image its match lies."""

    coefficients: Tensor
    """(N + M, 6), of the monomials."""
    monomials: Tensor
    """(N + M, 6): 1, x, y, xx, xy and yy of each keypoint's own position."""

    @classmethod
    def of(cls, points: Tensor, expected: Tensor, covariance: Tensor, cost: Tensor) -> Self:
        """The least `cost` is at the `expected` position, and it doubles at two deviations.

        Positions are (2, N + M), and the covariance is (2, 2, N + M).
        """
        (xx, xy), (_, yy) = form = _inverse(covariance) * cost / 4
        pull = _apply(form, expected)
        constant = cost + (pull * expected).sum(dim=0)
        coefficients = torch.stack([constant, *(-2 * pull), xx, 2 * xy, yy], dim=1)
        x, y = points
        return cls(coefficients, torch.stack([torch.ones_like(x), x, y, x * x, x * y, y * y], 1))

    def scores(self, count: int) -> Tensor:
        """(N, M), for the N = `count` keypoints of image a: high where both costs are low."""
        left = torch.cat([self.coefficients[:count], self.monomials[:count]], dim=1)
        right = torch.cat([self.monomials[count:], self.coefficients[count:]], dim=1)
        costs = exact_product(left, right.T)
        costs.detach().clamp_(min=LEAST_COST)  # Only rounding can bring a cost this low.
        return costs.reciprocal_()


@dataclass(frozen=True)
class LocalFit:
    """An affine model of the displacements around each of N keypoints."""

    displacement: Tensor
    """(2, N): at the keypoint itself."""
    slope: Tensor
    """(2, 2, N)."""
    residuals: Tensor
    """(2, K, N): of its K neighbours."""
    leverage: Tensor
    """(N,): how far outside its basis the keypoint lies, in squared deviations."""

    @classmethod
    def of(cls, offsets: Tensor, displacements: Tensor, weights: Tensor) -> Self:
        """From the neighbours' (2, K, N) offsets and displacements. The weights sum to one."""
        centre, mean = (weights * offsets).sum(dim=1), (weights * displacements).sum(dim=1)
        offsets, displacements = offsets - centre[:, None], displacements - mean[:, None]
        weighted = weights * offsets
        precision = _inverse(_widened(_moments(offsets, weighted), LEAN**2))
        slope = (_moments(displacements, weighted)[:, :, None] * precision).sum(dim=1)
        residuals = displacements - _apply(slope[:, :, None], offsets)
        leverage = (centre * _apply(precision, centre)).sum(dim=0)
        return cls(mean - _apply(slope, centre), slope, residuals, leverage.clamp(min=0))


class LocalDegree(nn.Module):
    """Whom to trust, how far to look and how sure the position is are learnt."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.norm = nn.LayerNorm(width)
        self.attention, self.certainty = nn.Linear(width, 3 + FITS - 1), nn.Linear(width, 3)
        self.update = mlp(width + EVIDENCE, width, width, start_at_zero=True)
        for parameter in (*self.attention.parameters(), *self.certainty.parameters()):
            nn.init.zeros_(parameter)

    def forward(
        self, states: Tensor, points: Tensor, best: tuple[Tensor, Tensor], count: int
    ) -> tuple[Tensor, LocalPrior]:
        """The new states and the prior, for (N + M, 2) points of which `count` are image a's.

        `best` has each keypoint's likeliest match, and the logarithm of its probability.
        """
        (partners, log_chances), normed = best, self.norm(states)
        trust, falloff, likeness, *tolerances = self.attention(normed).float().T
        with torch.autocast(states.device.type, enabled=False):
            neighbours, points = _likely_neighbours(points, log_chances, count), points.T
            own = points[:, partners] - points
            offsets, theirs = points[:, neighbours] - points[:, None], own[:, neighbours]
            chances, squared_distances = log_chances.exp(), _squared(offsets)
            # A keypoint that is sure of its match listens to those that move as it does.
            unlike = _squared(theirs - own[:, None]).div(400).log1p() * chances
            logits = (trust + log_chances)[neighbours] - F.softplus(likeness) * unlike
            logits = logits - F.softplus(falloff + 1) * squared_distances.div(900).log1p()
            fit = LocalFit.of(offsets, theirs, weights := logits.softmax(dim=0))
            for step, tolerance in enumerate(tolerances):
                scale = (6 - 2 * step + 3 * tolerance.tanh()).exp()
                weights = (logits - 2 * (_squared(fit.residuals) / scale).log1p()).softmax(dim=0)
                fit = LocalFit.of(offsets, theirs, weights)
            covariance = _moments(fit.residuals, weights * fit.residuals)
            support = (weights * chances[neighbours]).sum(dim=0)
            reach = (weights * squared_distances).sum(dim=0)
            evidence = torch.stack(
                [
                    *_errors(fit, _widened(covariance, 1), own),
                    *(2 * fit.slope.flatten(0, 1)).tanh(),
                    2 * support - 1,
                    reach.log1p() / 2 - 4,
                    weights.square().sum(dim=0).log() + 1.5,
                ],
                dim=1,
            )
        states = states + self.update(torch.cat([normed, evidence], dim=1))
        inflation, floor, cost = (3 * self.certainty(self.norm(states)).float().T.tanh()).exp()
        covariance = _widened(inflation * covariance, LEAST_VARIANCE + 2 * floor)
        expected = points + fit.displacement
        return states, LocalPrior.of(points, expected, covariance, LEAST_COST + cost / 6)


def _likely_neighbours(points: Tensor, log_chances: Tensor, count: int) -> Tensor:
    """(K, N + M): for each keypoint, those of its own image that are near and likely matched."""
    doubted = torch.column_stack([points, DOUBT_DISTANCE * log_chances.clamp(min=-12)])
    tables = []
    for start, image in zip((0, count), doubted.tensor_split([count]), strict=True):
        found = nearest(F.pad(image[:, :2], (0, 1)), image, NEIGHBOURS + 1)
        # A keypoint's own match must not vouch for itself, so the farthest takes its place.
        found = found[:, torch.arange(NEIGHBOURS + 1, device=found.device) % found.shape[1]]
        itself = found[:, :-1] == torch.arange(len(image), device=found.device)[:, None]
        tables.append(start + torch.where(itself, found[:, -1:], found[:, :-1]))
    return torch.cat(tables).T.contiguous()


def _errors(fit: LocalFit, covariance: Tensor, own: Tensor) -> list[Tensor]:
    """How well a fit holds, and how far from it the keypoint's `own` displacement lies."""
    miss = own - fit.displacement
    mahalanobis = (miss * _apply(_inverse(covariance), miss)).sum(dim=0).clamp(min=0)
    return [
        (covariance[0, 0] + covariance[1, 1]).log() / 2 - 1.5,
        _determinant(covariance).log() / 4 - 1,
        fit.leverage.log1p(),
        _squared(miss).log1p() / 3 - 1.5,
        mahalanobis.log1p() / 2 - 1,
    ]


def _squared(vectors: Tensor) -> Tensor:
    return vectors.square().sum(dim=0)


def _apply(matrices: Tensor, vectors: Tensor) -> Tensor:
    """(2, 2, ...) matrices times (2, ...) vectors. With the keypoints last, rows are long."""
    return (matrices * vectors).sum(dim=1)


def _moments(first: Tensor, second: Tensor) -> Tensor:
    """(2, 2, N): the outer products of (2, K, N) vectors, summed over K."""
    return (first[:, None] * second).sum(dim=2)


def _widened(covariance: Tensor, variance: Tensor | float) -> Tensor:
    """With `variance` added in every direction, and enough more to outweigh any rounding."""
    added = variance + 1e-4 * (covariance[0, 0] + covariance[1, 1])
    return covariance + added * torch.eye(2, device=covariance.device)[..., None]


def _determinant(matrices: Tensor) -> Tensor:
    return matrices[0, 0] * matrices[1, 1] - matrices[0, 1] * matrices[1, 0]


def _inverse(matrices: Tensor) -> Tensor:
    p, q, r, s = matrices.flatten(0, 1)
    return torch.stack([s, -q, -r, p]).view_as(matrices) / _determinant(matrices)
