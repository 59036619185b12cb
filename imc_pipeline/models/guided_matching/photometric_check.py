"""The last word on each guided match: do the two photos show the same thing there?

Where keypoints lie densely, one is always near the predicted position. Such a match fits the
geometry that proposed it, so no later verification can reject it. A fixed cut on the patches'
correlation would also reject the right matches of wide baselines and of other light. So a small
network weighs a match's patches against its descriptors, its neighbours and the pair as a whole.
"""

import torch
from torch import Tensor, nn

from imc_pipeline.models.common.layers import mlp
from imc_pipeline.models.common.local_affine import NEIGHBOURS, fit_local_affines, neighbours_of
from imc_pipeline.models.guided_matching.assignment import RoundMatches
from imc_pipeline.models.guided_matching.patch_correlation import MEASURES, patch_measures
from imc_pipeline.models.view_synthesis.selection import ViewSelection

OWN_MEASURES = MEASURES + 10
HIDDEN = 64


class PhotometricCheck(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.encode = mlp(width + OWN_MEASURES, HIDDEN, width)
        self.decide = mlp(3 * width, HIDDEN, 1)

    def forward(self, selection: ViewSelection, matches: RoundMatches) -> Tensor:
        """The (M,) logits that each of M ≥ 2 matches is real. Both photos must have `grey`."""
        a, b, (i, j) = selection.a, selection.b, matches.pairs.unbind(dim=1)
        confidence = matches.confidence
        nearby = neighbours_of(a.scaled[i], b.scaled[j], NEIGHBOURS)
        affines = fit_local_affines(a.scaled[i], b.scaled[j], confidence, nearby, "similarity")
        similarity = selection.match_similarity(i, j)
        ranks = (matches.pairs + 64).log().sort(dim=1).values - 6.5
        stretch = affines.linear.square().sum(dim=(1, 2)).div(2).add(0.01).log().abs().clamp(max=4)
        inputs = [
            matches.states.detach(),
            patch_measures(a, b, matches.pairs, affines.linear),
            affines.quality,
            *(confidence.logit(1e-3) / 2, 2 * similarity.amax(dim=0), 2 * similarity.mean(dim=0)),
            *(ranks, stretch),
        ]
        return self.judge(torch.column_stack(inputs), nearby, confidence)

    def judge(self, inputs: Tensor, nearby: Tensor, confidence: Tensor) -> Tensor:
        own = self.encode(inputs)
        around = own.index_select(0, nearby.flatten()).view(*nearby.shape, -1).mean(dim=1)
        whole = confidence @ own / confidence.sum()
        return self.decide(torch.cat([own, around, whole.expand_as(own)], dim=1))[:, 0]
