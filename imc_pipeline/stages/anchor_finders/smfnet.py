"""Anchors from SMFNet."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from weakref import WeakKeyDictionary

import torch

from imc_pipeline.config.schema import AnchorConfig
from imc_pipeline.models.common.keypoints import Keypoints
from imc_pipeline.models.degree import anchor_basis
from imc_pipeline.models.smfnet import SMFNet, distinctive
from imc_pipeline.records import Anchors, Features
from imc_pipeline.stages.tensors import from_tensors
from imc_pipeline.weights.files import required_weights
from imc_pipeline.weights.networks import load_smfnet

MIN_ANCHORS = 5
MIN_SUPPORT, TELLING_KEYPOINTS = 4.0, 500
"""A pair is hopeless if fewer of its seeds are expected to be right, among so many keypoints."""
OVERLAP_IF_HOPELESS = 0.1
"""So many of these pairs overlap nonetheless, but hardly any of them can be matched."""


def load(config: AnchorConfig, device: str) -> Callable[[Features, Features], Anchors]:
    model = load_smfnet(required_weights(config)).to(device)
    return partial(find_anchors, model, WeakKeyDictionary())


@torch.inference_mode()
def find_anchors(
    model: SMFNet,
    filtered: WeakKeyDictionary[Features, torch.Tensor],
    features_a: Features,
    features_b: Features,
) -> Anchors:
    """`filtered` remembers each image's distinctive keypoints for its other pairs."""

    def kept(features: Features, keypoints: Keypoints) -> torch.Tensor:
        if features not in filtered:
            filtered[features] = distinctive(keypoints)
        return filtered[features]

    if min(len(features_a), len(features_b)) < MIN_ANCHORS:
        return Anchors.empty()
    a, b = (Keypoints.of(side.upright(), model.dustbin.device) for side in (features_a, features_b))
    seeds = model.find_seeds(a, b, (kept(features_a, a), kept(features_b, b)))
    pairs, confidences = seeds.ranked()
    if anchor_basis(a, b, pairs, MIN_ANCHORS) is not None:
        return Anchors(*from_tensors(pairs, confidences))
    if seeds.support < MIN_SUPPORT and min(len(a), len(b)) >= TELLING_KEYPOINTS:
        return replace(Anchors.empty(), overlap=OVERLAP_IF_HOPELESS)
    return Anchors.empty()
