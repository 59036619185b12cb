"""Matches from SuperGlue, with DEGREE where its weights have it."""

from functools import partial

import torch

from imc_pipeline.config.schema import MatchConfig
from imc_pipeline.errors import InputError
from imc_pipeline.models.superglue import SuperGlue
from imc_pipeline.records import Anchors, Features, Matches
from imc_pipeline.stages.match import Matcher, ViewingMatcher
from imc_pipeline.stages.pairing import anchored_viewing, as_tensors, from_tensors
from imc_pipeline.weights.files import required_weights
from imc_pipeline.weights.networks import load_superglue

MIN_SCORE = 0.05
"""Weaker matches are not kept. Verification applies each task's own, higher threshold."""


def load(config: MatchConfig, device: str) -> Matcher:
    model = load_superglue(required_weights(config)).to(device)
    return ViewingMatcher(partial(match_superglue, model, config.rounds))


@torch.inference_mode()
def match_superglue(
    model: SuperGlue, rounds: int | None, a: Features, b: Features, anchors: Anchors
) -> Matches:
    wanted, given = model.shape.descriptor_dim, a.descriptors.shape[1]
    if not model.shape.compact and given != wanted:
        raise InputError(
            f"match.weights is a SuperGlue for descriptors of {wanted} values, "
            f"but the extractor gives {given}"
        )
    device = model.dustbin.device
    final = model(anchored_viewing(a, b, anchors, device), as_tensors(anchors, device), rounds)[-1]
    return Matches(*from_tensors(*final.mutual(MIN_SCORE)))
