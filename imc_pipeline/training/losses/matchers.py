"""What SMFNet, SuperGlue and OANet learn from a pair."""

import math
from itertools import permutations

import torch
from torch import Tensor
from torch.nn import functional as F

from imc_pipeline.models.common.eight_point import sampson_squared, weighted_eight_point
from imc_pipeline.models.common.sinkhorn import Assignment
from imc_pipeline.models.guided_matching.assignment import CheckedMatches, SparseAssignment
from imc_pipeline.models.legacy.dense_rounds import DenseRoundResult
from imc_pipeline.models.oanet import OANet, inlier_weights
from imc_pipeline.models.smfnet import SMFNet
from imc_pipeline.models.superglue import SuperGlue
from imc_pipeline.models.view_synthesis.selection import ViewSelection
from imc_pipeline.training.data.pairs import FALSE_SHARE, TrainingPair
from imc_pipeline.training.data.truth import RIGHT, WRONG

GEOMETRY_WEIGHT = 0.1
"""The paper's λ."""
GEOMETRY_CAP = 1e-3
"""Squared Sampson distances beyond this teach nothing, which replaces the paper's warm-up."""
STEPS_WITH_GRADIENT = 5
SOFTENING = 100
"""Losses are divided by the number of true matches and this, so that hard pairs count for more."""
FALSE_PAIR_SOFTENING = 400
"""A look-alike's hundreds of wrong matches would otherwise outweigh many true pairs."""
OVERLAP_WEIGHT = 0.5


def softening(pair: TrainingPair) -> int:
    return SOFTENING if pair.truth else FALSE_PAIR_SOFTENING


def overlap_loss(logits: Tensor, pair: TrainingPair) -> Tensor:
    """The logits are for even odds, so the odds of the training pairs are added to them."""
    logits = logits + math.log((1 - FALSE_SHARE) / FALSE_SHARE)
    overlaps = torch.full_like(logits, pair.truth is not None)
    return OVERLAP_WEIGHT * F.binary_cross_entropy_with_logits(logits, overlaps)


def smfnet_loss(model: SMFNet, pair: TrainingPair) -> dict[str, Tensor]:
    """L_coarse, L_bce and L_geo of section 3.4."""
    seeds = model.find_seeds(pair.a, pair.b)
    kept_a, kept_b = seeds.kept
    true = _as_matrix(pair)[kept_a][:, kept_b]
    # A keypoint whose partner was filtered out is unmatched here.
    alone_a = ~true.any(dim=1) & (pair.unmatched[0] | _matched(pair, 0))[kept_a]
    alone_b = ~true.any(dim=0) & (pair.unmatched[1] | _matched(pair, 1))[kept_b]
    coarse = assignment_loss(seeds.coarse, true, alone_a, alone_b, softening(pair))
    return {"coarse": coarse} | _filter_loss(pair, seeds.pairs, seeds.logits)


def oanet_loss(
    model: OANet, pair: TrainingPair, pairs: Tensor, anchors: Tensor
) -> dict[str, Tensor]:
    """L_bce and L_geo on the (M, 2) putative `pairs`, over all passes."""
    selection = ViewSelection(pair.a, pair.b)
    passes = [_filter_loss(pair, pairs, logits) for logits in model(selection, pairs, anchors)]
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
    first, *rounds = model(ViewSelection.by_anchors(pair.a, pair.b, *anchors), anchors)
    rows, columns = first.scores.shape
    true = _as_matrix(pair)[:rows, :columns]
    # A keypoint whose partner is too weak to take part is unmatched here.
    alone_a = ~true.any(dim=1) & (pair.unmatched[0] | _matched(pair, 0))[:rows]
    alone_b = ~true.any(dim=0) & (pair.unmatched[1] | _matched(pair, 1))[:columns]
    terms = {"sinkhorn": assignment_loss(first, true, alone_a, alone_b, softening(pair))}
    for number, result in enumerate(rounds, start=1):
        terms[f"round {number}"] = _sparse_assignment_loss(result, pair)
    if rounds and isinstance(last := rounds[-1], SparseAssignment) and last.checked:
        terms["check"] = _check_loss(last.checked, pair)
    if logits := model.overlap_logits(rounds):
        terms["overlap"] = overlap_loss(torch.stack(logits), pair)
    return terms


def assignment_loss(
    assignment: Assignment,
    true: Tensor,
    alone_a: Tensor,
    alone_b: Tensor,
    softened_by: int = SOFTENING,
) -> Tensor:
    """The negative log-likelihood of the (N, M) `true` matches and the unmatched keypoints.

    Keypoints that are neither matched nor alone are left out. The gradient goes through a few more
    of Sinkhorn's steps: with the scalings held fixed, scores drift off where they would be undone.
    """
    scores, dustbin = assignment.scores, assignment.dustbin
    full = torch.cat([scores, dustbin.expand(len(scores), 1)], dim=1)
    logs = torch.cat([full, dustbin.expand(1, full.shape[1])])
    logs = logs + assignment.rows[:, None] + assignment.columns
    kernel = logs.clamp(min=-40).exp()  # The floor keeps out denormal numbers, which are slow.
    mass_a, mass_b = (
        F.pad(scores.new_ones(n), (0, 1), value=m) for n, m in permutations(true.shape)
    )
    v = torch.ones_like(mass_b)
    for _ in range(STEPS_WITH_GRADIENT):
        u = mass_a / (kernel @ v)
        v = mass_b / (u @ kernel)
    (i, j), lone_a, lone_b = true.nonzero().T, alone_a.nonzero()[:, 0], alone_b.nonzero()[:, 0]
    rows = torch.cat([i, i, lone_a, torch.full_like(lone_b, -1)])
    columns = torch.cat([j, j, torch.full_like(lone_a, -1), lone_b])
    likelihood = logs[rows, columns] + (u[rows] * v[columns]).log()
    return -likelihood.sum() / (2 * (len(i) + softened_by))


def _sparse_assignment_loss(
    result: DenseRoundResult | SparseAssignment, pair: TrainingPair
) -> Tensor:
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
    return total / (2 * (len(pair.matches) + softening(pair)))


def _check_loss(checked: CheckedMatches, pair: TrainingPair) -> Tensor:
    """The cross-entropy of the matches that are known to be right or wrong.

    A look-alike's matches do show the same thing, so false pairs are left to the overlap's head.
    """
    errors = pair.errors(*checked.pairs.T)
    right = errors < RIGHT
    judged = (right | (errors > WRONG)) & (pair.truth is not None)
    entropy = F.binary_cross_entropy_with_logits(checked.logits, right.float(), reduction="none")
    return (entropy * judged).sum() / (len(pair.matches) + SOFTENING)


def _as_matrix(pair: TrainingPair) -> Tensor:
    true = pair.a.pixels.new_zeros(len(pair.a), len(pair.b), dtype=torch.bool)
    true[pair.matches[:, 0], pair.matches[:, 1]] = True
    return true


def _matched(pair: TrainingPair, side: int) -> Tensor:
    return torch.zeros_like(pair.unmatched[side]).index_fill(0, pair.matches[:, side], True)
