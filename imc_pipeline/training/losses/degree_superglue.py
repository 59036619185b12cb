"""What DEGREE+SuperGlue learns from a pair: every layer's assignment, and whether it overlaps."""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from imc_pipeline.models.degree_superglue import DegreeSuperGlue
from imc_pipeline.models.displacement_attention.layers import DualSoftmax
from imc_pipeline.models.view_synthesis.selection import ViewSelection
from imc_pipeline.training.data.pairs import TrainingPair
from imc_pipeline.training.losses.matchers import overlap_loss, softening


@dataclass(frozen=True)
class AllowedChoices:
    """What each of a pair's N + M keypoints may choose without loss.

    A keypoint with a true match must choose it. One whose depth is unknown may choose the dustbin,
    or any keypoint that might be right.
    """

    pairs: Tensor
    """(E, 2) matches."""
    choosers: Tensor
    """(E,): the keypoint to which each is allowed, counting b's after a's."""
    dustbin: Tensor
    """(N + M,): 1 where it is allowed."""

    @classmethod
    def of(cls, pair: TrainingPair) -> Self:
        count, true = len(pair.a), pair.matches
        dustbin = pair.a.pixels.new_ones(count + len(pair.b))
        dustbin[true[:, 0]] = dustbin[count + true[:, 1]] = 0
        possible = true.new_tensor(pair.truth.possible_matches) if pair.truth else true
        pairs = torch.cat([true, possible])
        return cls(pairs.repeat(2, 1), torch.cat([pairs[:, 0], count + pairs[:, 1]]), dustbin)

    def negative_log_likelihood(self, choices: DualSoftmax) -> Tensor:
        odds = choices.scores[self.pairs[:, 0], self.pairs[:, 1]].float().exp()
        allowed = self.dustbin.index_add(0, self.choosers, odds)
        return (choices.partitions.log() - allowed.log()).sum()


def degree_superglue_loss(
    model: DegreeSuperGlue,
    pair: TrainingPair,
    anchors: tuple[Tensor, Tensor],
    half_precision: bool,
) -> dict[str, Tensor]:
    allowed = AllowedChoices.of(pair)
    selection = ViewSelection.by_anchors(pair.a, pair.b, *anchors)
    with torch.autocast(pair.matches.device.type, torch.bfloat16, enabled=half_precision):
        predictions = list(model(selection, anchors))
        logit = model.overlap_logit(predictions[-1])
    scale = 2 * (len(pair.matches) + softening(pair))
    *earlier, last = (allowed.negative_log_likelihood(p.choices) / scale for p in predictions)
    terms = {"last layer": last, "earlier layers": torch.stack(earlier).mean()}
    if pair.truth:
        # About one true pair in six cannot be matched at all, or has a wrong pose. Its loss is many
        # times the usual, and its gradient would drown the others'. The arctangent levels off.
        terms = {name: term.atan() for name, term in terms.items()}
    return terms | {"overlap": overlap_loss(logit, pair)}
