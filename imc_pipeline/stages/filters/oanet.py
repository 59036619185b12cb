"""Confidences from OANet, with DEGREE where its weights have it."""

from functools import partial

import torch

from imc_pipeline.config.schema import FilterConfig
from imc_pipeline.models.oanet import OANet
from imc_pipeline.records import Anchors, Features, Matches
from imc_pipeline.stages.filter import MIN_MATCHES, Filter
from imc_pipeline.stages.one_to_one import with_rivals_zeroed
from imc_pipeline.stages.tensors import as_tensors
from imc_pipeline.stages.view_selection import select_views
from imc_pipeline.weights.files import required_weights
from imc_pipeline.weights.networks import load_oanet


def load(config: FilterConfig, device: str) -> Filter:
    return partial(rescore, load_oanet(required_weights(config)).to(device), device)


@torch.inference_mode()
def rescore(
    model: OANet, device: str, a: Features, b: Features, anchors: Anchors, matches: Matches
) -> Matches:
    if len(matches) < MIN_MATCHES:
        return matches
    selection = select_views(a.upright(), b.upright(), matches, device)
    indices = (as_tensors(given, device)[0] for given in (matches, anchors))
    scores = model(selection, *indices)[-1].sigmoid().cpu().numpy()
    return with_rivals_zeroed(Matches(matches.indices, scores, matches.overlap))
