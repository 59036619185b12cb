"""The candidate scorer, which weighs descriptor similarity against the geometric priors."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from imc_pipeline.models.common.local_affine import nearest
from imc_pipeline.models.guided_matching.scorer_inputs import (
    ImageState,
    ScorerInputs,
    scorer_inputs,
)

CANDIDATES_BY_POSITION = 4
"""Besides its nearest neighbours and its last match, a keypoint's candidates are this many of the
keypoints that lie closest to its predicted position."""
FIRST_WEIGHTS = {
    "mean_similarity": 1.0,
    "margin_to_nearest": 1.0,
    "position_prior": 1.0,
    "seed_position_prior": 0.3,
}
"""These inputs count from the first step of training on."""


@dataclass(frozen=True)
class ScoredCandidates:
    """The K candidates of each of one image's N keypoints."""

    candidates: Tensor
    """(K, N) keypoints of the other image."""
    logits: Tensor
    """(K, N). The logit of having no match is 0."""
    states: Tensor
    """(K, N, width)."""

    @property
    def log_partition(self) -> Tensor:
        return self.logits.exp().sum(dim=0).log1p()


class CandidateScorer(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        names = ScorerInputs._fields
        self.own, self.other = nn.Linear(2 * width, width), nn.Linear(width, width, bias=False)
        self.evidence = nn.Linear(len(names), width, bias=False)
        self.hidden, self.decide = nn.Linear(width, width), nn.Linear(width, 1)
        self.direct = nn.Parameter(torch.tensor([FIRST_WEIGHTS.get(name, 0.0) for name in names]))

    def forward(self, here: ImageState, there: ImageState, chance: Tensor) -> ScoredCandidates:
        """Score the candidates of `here`. `chance` is the cosine that `calibrated` takes to 0."""
        by_position = nearest(
            here.prior.likeliest, there.keypoints.scaled, CANDIDATES_BY_POSITION
        ).T
        last = torch.where(here.confidence > 0, here.partner, by_position[0])
        candidates = torch.cat([here.neighbours.index, by_position, last[None]])
        farthest_row = -2 if len(by_position) == CANDIDATES_BY_POSITION else -1
        inputs = scorer_inputs(here, there, candidates, farthest_row, chance).stacked()

        own = self.own(torch.cat([here.prior.summary, here.seed_prior.summary], dim=1))
        other = self.other(there.prior.summary).index_select(0, candidates.flatten())
        hidden = self.evidence(inputs).add_(other.view(*candidates.shape, -1)).add_(own)
        states = self.hidden(hidden.relu_()).relu_()
        logits = self.decide(states)[..., 0] + inputs @ (2 * self.direct) - 3
        earlier = torch.ones(len(candidates), len(candidates), device=own.device).tril(-1).bool()
        repeated = ((candidates[:, None] == candidates) & earlier[..., None]).any(dim=1)
        logits = logits.clamp(-25, 25).masked_fill(repeated, -40)
        return ScoredCandidates(candidates, logits, states)
