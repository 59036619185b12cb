"""Anchors from SMFNet."""

from functools import partial

import torch

from imc_pipeline.config.schema import AnchorConfig
from imc_pipeline.data.records import Anchors, Features
from imc_pipeline.models.degree import anchor_basis
from imc_pipeline.models.layers import Keypoints
from imc_pipeline.models.smfnet import SMFNet
from imc_pipeline.stages.anchors import AnchorFinder
from imc_pipeline.stages.rotation import same_way_up
from imc_pipeline.weights.files import required_weights
from imc_pipeline.weights.networks import load_smfnet

MIN_ANCHORS = 5


def load(config: AnchorConfig, device: str) -> AnchorFinder:
    return partial(find_anchors, load_smfnet(required_weights(config)).to(device))


@torch.inference_mode()
def find_anchors(model: SMFNet, features_a: Features, features_b: Features) -> Anchors:
    if min(len(features_a), len(features_b)) < MIN_ANCHORS:
        return Anchors.empty()
    a, b = (
        Keypoints.of(side, model.dustbin.device) for side in same_way_up(features_a, features_b)
    )
    pairs, confidences = model(a, b).ranked()
    if anchor_basis(a, b, pairs, MIN_ANCHORS) is None:
        return Anchors.empty()
    return Anchors(pairs.int().cpu().numpy(), confidences.cpu().numpy())
