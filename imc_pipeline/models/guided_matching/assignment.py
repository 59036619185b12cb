"""The result of a round: each keypoint's choice among its candidates, and the mutual choices."""

from dataclasses import dataclass

import torch
from torch import Tensor

from imc_pipeline.models.guided_matching.scorer import ScoredCandidates

EVEN_ODDS_MATCHES = 500
"""One more right match adds to a pose in inverse proportion to the number that the pair has. So the
odds that a match must have grow with that number, and are even at this one."""
REQUIRED_ODDS = 0.2, 4.0
"""Their range. Even a weak pair's matches need evidence, and a strong pair keeps likely ones."""


@dataclass(frozen=True)
class RoundMatches:
    pairs: Tensor
    """(M, 2) indices of keypoints in a and b."""
    confidence: Tensor
    """(M,)."""
    states: Tensor
    """(M, width): the scorer's encoding of each match, which the next round reads."""


@dataclass(frozen=True)
class CheckedMatches:
    pairs: Tensor
    confidence: Tensor
    logits: Tensor
    """(M,): the photometric check's log odds that each match is real."""

    @property
    def passed(self) -> Tensor:
        """The (M,) mask of the matches that are worth their risk."""
        odds = self.logits.sigmoid().sum() / EVEN_ODDS_MATCHES
        return self.logits > odds.clamp(*REQUIRED_ODDS).log()


@dataclass(frozen=True)
class SparseAssignment:
    """Each keypoint of either image chooses one of its candidates, or none."""

    tables: tuple[ScoredCandidates, ScoredCandidates]
    overlap: Tensor | None = None
    """The logit that the images overlap, from weights that have learnt it."""
    checked: CheckedMatches | None = None
    """The last round's mutual choices, from weights that have learnt the photometric check."""

    def options(self) -> list[tuple[Tensor, Tensor]]:
        """For each image, the (E, 2) pairs among which its keypoints choose, and their logits."""
        found = []
        for side, table in enumerate(self.tables):
            own = torch.arange(table.logits.shape[1], device=table.logits.device)
            pairs = torch.stack([own.expand_as(table.candidates), table.candidates], dim=2)
            found.append((pairs.roll(side, dims=2).flatten(0, 1), table.logits.flatten()))
        return found

    def mutual(self, threshold: float) -> tuple[Tensor, Tensor]:
        """The (K, 2) pairs that choose each other and pass the check, with (K,) probabilities."""
        if (checked := self.checked) is not None:
            kept = (checked.passed & (checked.confidence > threshold)).nonzero()[:, 0]
            return checked.pairs[kept], checked.confidence[kept]
        matched = self.matched(threshold)
        return matched.pairs, matched.confidence

    def matched(self, threshold: Tensor | float) -> RoundMatches:
        ours, theirs = self.tables
        with torch.no_grad():
            (best_a, slot_a), (best_b, slot_b) = (t.logits.max(dim=0) for t in self.tables)
            j = ours.candidates.gather(0, slot_a[None])[0]
            back = theirs.candidates.gather(0, slot_b[None])[0][j]
            both = best_a - ours.log_partition + (best_b - theirs.log_partition)[j]
            probability = (both / 2).exp()
            rows = torch.arange(len(j), device=j.device)
            i = ((back == rows) & (probability > threshold)).nonzero()[:, 0]
            j = j[i]
        states = ours.states[slot_a[i], i] + theirs.states[slot_b[j], j]
        return RoundMatches(torch.stack([i, j], dim=1), probability[i], states / 2)
