"""Optimal transport with a dustbin (SuperGlue, section 3.2), by matrix scaling."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from imc_pipeline.models.common.cpu_kernels import row_maxima

_FLOOR = -60.0
"""Kernel entries stay above exp(-60): denormal numbers are slow, and add nothing."""
_LIMIT = 18.0
"""Scalings beyond exp(±18) are folded into the kernel before they can overflow."""
_SAFE_STEPS = 6
"""The host would have to wait for a GPU to test that. There they are folded after so many steps,
in each of which they grow by no more than the number of keypoints."""


@dataclass(frozen=True)
class Assignment:
    """The log-probability of match (i, j) is `scores[i, j] + rows[i] + columns[j]`."""

    scores: Tensor
    """(N, M)."""
    dustbin: Tensor
    """The score of staying unmatched."""
    rows: Tensor
    """(N + 1,), the dustbin's last."""
    columns: Tensor
    """(M + 1,), likewise."""

    def log_probability(self, pairs: Tensor) -> Tensor:
        i, j = pairs.unbind(dim=1)
        return self.scores[i, j] + self.rows[i] + self.columns[j]

    @torch.no_grad()
    def mutual(self, threshold: float) -> tuple[Tensor, Tensor]:
        """The (K, 2) pairs that are each other's most probable, and their (K,) probabilities."""
        shifted = self.scores + self.columns[:-1]
        best, j = row_maxima(shifted)
        best += self.rows[:-1]
        column_best = shifted.add_(self.rows[:-1, None]).amax(dim=0)
        pairs = torch.stack([torch.arange(len(j), device=j.device), j], dim=1)
        kept = (best == column_best[j]) & (best.exp() > threshold)
        kept = one_to_one(pairs, kept, max(self.scores.shape)).nonzero()[:, 0]
        return pairs[kept], best[kept].exp().clamp(max=1)


def one_to_one(pairs: Tensor, kept: Tensor, count: int) -> Tensor:
    """`kept` without the (K, 2) pairs that share one of `count` keypoints, as exact ties do."""
    for side in pairs.unbind(dim=1):
        uses = side.new_zeros(count).index_add_(0, side, kept.long())
        kept = kept & (uses[side] == 1)
    return kept


def sinkhorn(scores: Tensor, dustbin: Tensor, iterations: int, tolerance: float = 0) -> Assignment:
    """Scale exp(scores), with a dustbin row and column, until each keypoint's mass is one.

    On the CPU, it stops early once no log-scaling moves by more than `tolerance`. The scalings
    carry no gradient: `assignment_loss` takes a few more steps that do.
    """
    with torch.no_grad():
        count_a, count_b = scores.shape
        mass_a, mass_b = scores.new_ones(count_a + 1), scores.new_ones(count_b + 1)
        mass_a[-1], mass_b[-1] = count_b, count_a
        kernel = scores.new_empty(count_a + 1, count_b + 1)
        rows = -torch.cat([scores.amax(dim=1).maximum(dustbin), dustbin[None]])
        columns = torch.zeros_like(mass_b)
        done, settled = 0, False
        while done < iterations and not settled:
            kernel[:-1, :-1], kernel[-1], kernel[:, -1] = scores, dustbin, dustbin
            kernel.add_(rows[:, None]).add_(columns).clamp_(min=_FLOOR)
            kernel.mul_(math.log2(math.e)).exp2_()  # On a CPU, `exp` is several times slower.
            v, must_fold = torch.ones_like(mass_b), False
            while done < iterations and not (settled or must_fold):
                u = mass_a / (kernel @ v)
                previous, v = v, mass_b / (u @ kernel)
                done += 1
                if scores.is_cpu:
                    settled = bool((v / previous).log().abs().max() < tolerance)
                    must_fold = bool(torch.cat([u, v]).log().abs().max() > _LIMIT)
                else:
                    must_fold = done % _SAFE_STEPS == 0
            rows, columns = rows + u.log(), columns + v.log()
    return Assignment(scores, dustbin, rows, columns)
