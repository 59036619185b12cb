"""SuperGlue's rounds after any matcher: they drop its wrong matches and add those it missed."""

from functools import partial

import torch

from imc_pipeline.config.schema import FilterConfig
from imc_pipeline.errors import InputError
from imc_pipeline.models.looks import rivals_similarity
from imc_pipeline.models.rounds import ANCHOR_THRESHOLD, CORE, Rounds
from imc_pipeline.records import Anchors, Features, Matches
from imc_pipeline.stages.filter import MIN_MATCHES, Filter
from imc_pipeline.stages.matchers.superglue import MIN_SCORE
from imc_pipeline.stages.pairing import anchored_viewing, as_tensors, from_tensors
from imc_pipeline.weights.files import required_weights
from imc_pipeline.weights.networks import load_superglue


def load(config: FilterConfig, device: str) -> Filter:
    model = load_superglue(path := required_weights(config))
    if model.rounds is None:
        raise InputError(f"filter.weights: {path} is a SuperGlue without guided rounds")
    return partial(rematch, model.rounds.to(device), model.shape.rounds)


@torch.inference_mode()
def rematch(
    rounds: Rounds, count: int, a: Features, b: Features, anchors: Anchors, matches: Matches
) -> Matches:
    first = matches.take((matches.scores > ANCHOR_THRESHOLD) & (matches.indices < CORE).all(axis=1))
    if len(first) < MIN_MATCHES:
        return matches
    device = rounds.origins.device
    viewing = anchored_viewing(a.upright(), b.upright(), first, device)
    core = rivals_similarity(viewing)
    choices = rounds(viewing, core, as_tensors(anchors, device), as_tensors(first, device), count)
    return Matches(*from_tensors(*choices[-1].mutual(MIN_SCORE)))
