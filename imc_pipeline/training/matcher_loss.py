"""What SMFNet, SuperGlue and OANet learn from a pair."""

import torch
from torch import Tensor
from torch.nn import functional as F

from imc_pipeline.geometry.eight_point import sampson_squared, weighted_eight_point
from imc_pipeline.models.local_systems import Candidates
from imc_pipeline.models.oanet import OANet, inlier_weights
from imc_pipeline.models.rounds import Choices
from imc_pipeline.models.sinkhorn import Assignment
from imc_pipeline.models.smfnet import SMFNet
from imc_pipeline.models.superglue import SuperGlue
from imc_pipeline.models.viewing import Viewing
from imc_pipeline.training.pairs import TrainingPair
from imc_pipeline.training.truth import RIGHT, WRONG

GEOMETRY_WEIGHT = 0.1
"""The paper's λ."""
GEOMETRY_CAP = 1e-3
"""Squared Sampson distances beyond this teach nothing, which replaces the paper's warm-up."""
SOFTENING = 100
"""Losses are divided by the number of true matches and this, so that hard pairs count for more."""


def smfnet_loss(model: SMFNet, pair: TrainingPair) -> dict[str, Tensor]:
    """L_coarse, L_bce and L_geo of section 3.4."""
    seeds = model(Viewing.voted(pair.a, pair.b))
    kept_a, kept_b = seeds.kept
    true = _as_matrix(pair)[kept_a][:, kept_b]
    # A keypoint whose partner was filtered out is unmatched here.
    alone_a = ~true.any(dim=1) & (pair.unmatched[0] | _matched(pair, 0))[kept_a]
    alone_b = ~true.any(dim=0) & (pair.unmatched[1] | _matched(pair, 1))[kept_b]
    coarse = assignment_loss(seeds.coarse, true, alone_a, alone_b)
    return {"coarse": coarse} | _filter_loss(pair, seeds.pairs, seeds.logits)


def oanet_loss(
    model: OANet, pair: TrainingPair, pairs: Tensor, anchors: Tensor
) -> dict[str, Tensor]:
    """L_bce and L_geo on the (M, 2) putative `pairs`, over all passes."""
    passes = [_filter_loss(pair, pairs, logits) for logits in model(pair.a, pair.b, pairs, anchors)]
    return {name: torch.stack([terms[name] for terms in passes]).mean() for name in passes[0]}


def _filter_loss(pair: TrainingPair, pairs: Tensor, logits: Tensor) -> dict[str, Tensor]:
    i, j = pairs.unbind(dim=1)
    errors = pair.errors(i, j)
    right, judged = errors < RIGHT, (errors < RIGHT) | (errors > WRONG)
    entropy = F.binary_cross_entropy_with_logits(logits, right.float(), reduction="none")
    terms = {"bce": 4 * entropy[judged].sum() / judged.sum().clamp(min=1)}
    if right.sum() >= 16:
        a, b = pair.a.centred, pair.b.centred
        fundamental = weighted_eight_point(a[i], b[j], inlier_weights(logits))
        distances = sampson_squared(fundamental, a[pair.matches[:, 0]], b[pair.matches[:, 1]])
        terms["geo"] = GEOMETRY_WEIGHT * (distances / GEOMETRY_CAP).clamp(max=1).mean()
    return terms


def superglue_loss(
    model: SuperGlue, pair: TrainingPair, anchors: tuple[Tensor, Tensor]
) -> dict[str, Tensor]:
    """The negative log-likelihood of the true matches, after Sinkhorn and after each round."""
    first, *rounds = model(Viewing.anchored(pair.a, pair.b, *anchors), anchors)
    rows, columns = first.scores.shape
    true = _as_matrix(pair)[:rows, :columns]
    # A keypoint whose partner is too weak to take part is unmatched here.
    alone_a = ~true.any(dim=1) & (pair.unmatched[0] | _matched(pair, 0))[:rows]
    alone_b = ~true.any(dim=0) & (pair.unmatched[1] | _matched(pair, 1))[:columns]
    terms = {"sinkhorn": assignment_loss(first, true, alone_a, alone_b)}
    for number, result in enumerate(rounds, start=1):
        terms[f"round {number}"] = _choices_loss(result, pair)
    return terms


def assignment_loss(
    assignment: Assignment, true: Tensor, alone_a: Tensor, alone_b: Tensor
) -> Tensor:
    """The negative log-likelihood of the (N, M) `true` matches and the unmatched keypoints.

    It is each keypoint's cross-entropy, with the other image's scalings held fixed. At Sinkhorn's
    fixed point its gradient in the scores is the likelihood's, with no iterations to go through.
    Keypoints that are neither matched nor alone are left out.
    """
    scores, dustbin, total = assignment.scores, assignment.dustbin, assignment.scores.new_zeros(())
    sides = (
        (scores, true, alone_a, assignment.columns),
        (scores.T, true.T, alone_b, assignment.rows),
    )
    for own, right, alone, scalings in sides:
        matched, partner = right.max(dim=1)
        logits = torch.cat([own, dustbin.expand(len(own), 1)], dim=1) + scalings
        # The floor keeps out denormal numbers, which are slow.
        logits = logits - logits.detach().amax(dim=1, keepdim=True)
        log_partition = logits.clamp(min=-40).logsumexp(dim=1)
        chosen = logits.gather(1, torch.where(matched, partner, own.shape[1])[:, None])[:, 0]
        total = total + ((log_partition - chosen) * (matched | alone)).sum()
    return total / (2 * (true.sum() + SOFTENING))


def _choices_loss(result: Candidates | Choices, pair: TrainingPair) -> Tensor:
    """Each keypoint's cross-entropy over its candidates and the dustbin.

    Where its true match is not among them, it may choose the dustbin or any that might be right.
    """
    total = pair.a.pixels.new_zeros(())
    for side, (pairs, logits) in enumerate(result.options()):
        own, other = pairs[:, side], pairs[:, 1 - side]
        partner = torch.full_like(pair.unmatched[side], -1, dtype=torch.long)
        partner[pair.matches[:, side]] = pair.matches[:, 1 - side]
        right, possible = other == partner[own], ~(pair.errors(*pairs.T) > WRONG)
        none = logits.new_zeros(len(partner))
        offered = none.index_add(0, own, right.float()) > 0
        allowed = torch.where(offered[own], right, possible)
        odds = logits.exp()
        kept = none.index_add(0, own, odds * allowed) + ~offered
        total = total + (none.index_add(0, own, odds).log1p() - kept.log()).sum()
    return total / (2 * (len(pair.matches) + SOFTENING))


def _as_matrix(pair: TrainingPair) -> Tensor:
    true = pair.a.pixels.new_zeros(len(pair.a), len(pair.b), dtype=torch.bool)
    true[pair.matches[:, 0], pair.matches[:, 1]] = True
    return true


def _matched(pair: TrainingPair, side: int) -> Tensor:
    return torch.zeros_like(pair.unmatched[side]).index_fill(0, pair.matches[:, side], True)
