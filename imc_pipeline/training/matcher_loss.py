"""What SMFNet, SuperGlue and OANet learn from a pair."""

import torch
from torch import Tensor
from torch.nn import functional as F

from imc_pipeline.geometry.eight_point import sampson_squared, weighted_eight_point
from imc_pipeline.models.local_systems import Candidates
from imc_pipeline.models.oanet import OANet, inlier_weights
from imc_pipeline.models.sinkhorn import Assignment
from imc_pipeline.models.smfnet import SMFNet
from imc_pipeline.models.superglue import SuperGlue
from imc_pipeline.training.pairs import RIGHT, WRONG, TrainingPair

GEOMETRY_WEIGHT = 0.1
"""The paper's λ."""
GEOMETRY_CAP = 1e-3
"""Squared Sampson distances beyond this teach nothing, which replaces the paper's warm-up."""


def smfnet_loss(model: SMFNet, pair: TrainingPair) -> dict[str, Tensor]:
    """L_coarse, L_bce and L_geo of section 3.4."""
    seeds = model(pair.a, pair.b)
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
    errors = pair.errors[i, j]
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
    first, *rounds = model(pair.a, pair.b, anchors)
    true = _as_matrix(pair)
    terms = {"sinkhorn": assignment_loss(first, true, *pair.unmatched)}
    for number, candidates in enumerate(rounds, start=1):
        terms[f"round {number}"] = _candidates_loss(candidates, true, pair)
    return terms


def assignment_loss(
    assignment: Assignment, true: Tensor, alone_a: Tensor, alone_b: Tensor
) -> Tensor:
    """The negative log-likelihood of the (N, M) `true` matches and the unmatched keypoints.

    At Sinkhorn's fixed point its gradient in the scores is (assignment - truth). Adding the
    assignment's mass, with the scalings held fixed, gives just that gradient and spares
    differentiating the iterations. Keypoints that are neither matched nor alone are left out.
    """
    judged_a, judged_b = true.any(dim=1) | alone_a, true.any(dim=0) | alone_b
    log_a, log_b = assignment.log_unmatched()
    likelihood = assignment.log_probability(true.nonzero()).sum()
    likelihood = likelihood + log_a[alone_a].sum() + log_b[alone_b].sum()
    log_mass = assignment.scores + assignment.rows[:-1, None] + assignment.columns[:-1]
    mass = judged_a.float() @ log_mass.clamp(min=-40).exp() @ judged_b.float()
    mass = mass + log_a[judged_a].exp().sum() + log_b[judged_b].exp().sum()
    return (mass - mass.detach() - likelihood) / _scale(true)


def _candidates_loss(candidates: Candidates, true: Tensor, pair: TrainingPair) -> Tensor:
    """Each keypoint's cross-entropy over its candidates and the dustbin."""
    right = true[candidates.pairs[:, 0], candidates.pairs[:, 1]]
    total = -2 * candidates.logits[right].sum()
    for side, partition in enumerate(candidates.partitions):
        total = total + partition[pair.unmatched[side] | _matched(pair, side)].sum()
    return total / (2 * _scale(true))


def _scale(true: Tensor) -> Tensor:
    """Dividing by the number of matches lets hard pairs, which have few, count for more."""
    return true.sum() + 100


def _as_matrix(pair: TrainingPair) -> Tensor:
    true = torch.zeros_like(pair.errors, dtype=torch.bool)
    true[pair.matches[:, 0], pair.matches[:, 1]] = True
    return true


def _matched(pair: TrainingPair, side: int) -> Tensor:
    return torch.zeros_like(pair.unmatched[side]).index_fill(0, pair.matches[:, side], True)
