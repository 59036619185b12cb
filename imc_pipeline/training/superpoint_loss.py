"""What SuperPoint learns from a batch of crop pairs."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from imc_pipeline.models.superpoint import SuperPoint, heat_map, refine, window
from imc_pipeline.training.crops import CropPair
from imc_pipeline.training.repeatability import repeatability_loss

TEMPERATURE = 0.07
DETECTOR_WEIGHT, REPEATABILITY_WEIGHT, POSITION_WEIGHT = 10, 3, 8
SAME_POINT = 2.5
"""Peaks further apart than this many pixels are different keypoints, not one badly placed."""


def superpoint_loss(
    model: SuperPoint, batch: Sequence[CropPair], half_precision: bool, distil: bool
) -> dict[str, Tensor]:
    """The weighted terms of the loss, by name. To `distil` is to copy the teacher's descriptors."""
    device = next(model.parameters()).device

    def stacked(field: str) -> Tensor:
        return torch.from_numpy(np.stack([getattr(pair, field) for pair in batch])).to(device)

    keypoints, valid = stacked("keypoints").flatten(0, 1), stacked("valid")
    with torch.autocast(device.type, torch.bfloat16, enabled=half_precision):
        logits, maps = model(stacked("images").flatten(0, 1))
        descriptors = model.describe(maps, keypoints + stacked("jitter").flatten(0, 1))
    detector = F.cross_entropy(logits, stacked("cells").flatten(0, 1), reduction="none")

    first, second = descriptors[0::2][valid], descriptors[1::2][valid]
    similarity = first @ second.T / TEMPERATURE
    contrast = -(similarity.log_softmax(0) + similarity.log_softmax(1)).diagonal() / 2
    heat, visible, linear = heat_map(logits), stacked("visible").flatten(0, 1), stacked("linear")
    position = _position_error(heat, keypoints, linear, stacked("doubts"), valid)
    repeated = repeatability_loss(heat, visible, keypoints, valid, linear)
    terms = {
        "detector": DETECTOR_WEIGHT * _mean(detector[visible]),
        "repeatability": REPEATABILITY_WEIGHT * repeated,
        "position": POSITION_WEIGHT * position,
        "contrast": _mean(contrast),
    }
    teacher = stacked("descriptors")[valid]
    if distil and teacher.shape[1] == first.shape[1]:
        terms["teacher"] = 3 * _mean(((teacher - (first + second) / 2) * teacher).sum(dim=-1))
    return terms


def _position_error(
    heat: Tensor, keypoints: Tensor, linear: Tensor, doubts: Tensor, valid: Tensor
) -> Tensor:
    """How far, in pixels, the network's own sub-pixel keypoints disagree between the views.

    Between two real photos, only the distance from the epipolar line is known.
    """
    pixels = keypoints.round().long()
    values, offsets = window(heat.detach(), pixels, radius=2)
    misses = refine(heat, pixels + offsets[values.argmax(dim=-1)]) - keypoints
    apart = misses[0::2] @ linear.mT - misses[1::2]
    error = (apart - (apart * doubts).sum(dim=-1, keepdim=True) * doubts).norm(dim=-1)
    # The strongest keypoints are the ones that a budget keeps.
    strength = values.sum(dim=-1)
    weight = (strength[0::2] * strength[1::2]).sqrt() * (valid & (apart.norm(dim=-1) < SAME_POINT))
    return (weight * error).sum() / weight.sum().clamp(min=1e-6)


def _mean(values: Tensor) -> Tensor:
    return values.sum() / max(len(values), 1)
