"""Matches from the guided matcher, or from DEGREE+SuperGlue."""

from collections import deque
from dataclasses import replace
from functools import partial

import torch

from imc_pipeline.config.schema import MatchConfig
from imc_pipeline.errors import InputError
from imc_pipeline.models.degree_superglue import DegreeSuperGlue
from imc_pipeline.models.superglue import SuperGlue
from imc_pipeline.records import Anchors, Features, Matches
from imc_pipeline.stages.match import Matcher, ViewSelectingMatcher
from imc_pipeline.stages.tensors import MIN_SCORE, as_tensors, from_tensors
from imc_pipeline.stages.view_selection import select_views
from imc_pipeline.weights.files import required_weights
from imc_pipeline.weights.networks import load_any_superglue


def load(config: MatchConfig, device: str) -> Matcher:
    model = load_any_superglue(path := required_weights(config)).to(device)
    if isinstance(model, SuperGlue):
        return ViewSelectingMatcher(partial(match_superglue, model, config.rounds))
    if config.rounds:
        raise InputError(
            f"match.rounds is {config.rounds}, but {path} has no guided matching: "
            "set filter.method=rounds to have it follow this network"
        )
    return ViewSelectingMatcher(partial(match_degree_superglue, model))


@torch.inference_mode()
def match_superglue(
    model: SuperGlue, rounds: int | None, a: Features, b: Features, anchors: Anchors
) -> Matches:
    wanted, given = model.config.descriptor_dim, a.descriptors.shape[1]
    if not model.config.compact and given != wanted:
        raise InputError(
            f"match.weights is a SuperGlue for descriptors of {wanted} values, "
            f"but the extractor gives {given}"
        )
    if rounds is None and model.rounds is not None and anchors.overlap is not None:
        return replace(Matches.empty(), overlap=anchors.overlap)  # SMFNet found it hopeless.
    device = model.dustbin.device
    results = model(select_views(a, b, anchors, device), as_tensors(anchors, device), rounds)
    logits = [] if rounds == 0 else model.overlap_logits(results)
    overlap = float(logits[-1].sigmoid()) if logits else None
    return Matches(*from_tensors(*results[-1].mutual(MIN_SCORE)), overlap)


@torch.inference_mode()
def match_degree_superglue(
    model: DegreeSuperGlue, a: Features, b: Features, anchors: Anchors
) -> Matches:
    device = model.embed.weight.device
    layers = model(select_views(a, b, anchors, device), as_tensors(anchors, device))
    (final,) = deque(layers, maxlen=1)  # Each layer's prediction holds two N x M tables.
    overlap = float(model.overlap_logit(final).sigmoid())
    return Matches(*from_tensors(*final.assignment.mutual(MIN_SCORE)), overlap)
