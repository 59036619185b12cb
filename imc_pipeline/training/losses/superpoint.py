"""What SuperPoint learns from a batch of crop pairs."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from imc_pipeline.models.common.exact import exact_product
from imc_pipeline.models.superpoint import SuperPoint, heat_map, refine, window
from imc_pipeline.training.data.crops import CropPair
from imc_pipeline.training.losses.repeatability import repeatability_loss

TEMPERATURE = 0.07
DETECTOR_WEIGHT, REPEATABILITY_WEIGHT, POSITION_WEIGHT = 10, 3, 12
MOVE_WEIGHT = 0.05
"""Any point near a peak would do if both crops agreed on it: this prefers the nearest. What all
moves share is free: it undoes a shift of all peaks, which would drift when a photo is resized."""
SAME_POINT = 2.5
"""Peaks further apart than this many pixels are different keypoints, not one badly located."""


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
    heat, visible, linear = heat_map(logits), stacked("visible").flatten(0, 1), stacked("linear")
    peaks, strength = _peaks_near(heat, keypoints)
    located = model.locate(maps, peaks)
    same = valid & (_apart(peaks - keypoints, linear).norm(dim=-1) < SAME_POINT)
    # Where the crops peak at different things, their labels stand in.
    spots = keypoints + stacked("jitter").flatten(0, 1)
    spots = torch.where(same.repeat_interleave(2, dim=0)[..., None], located.detach(), spots)
    with torch.autocast(device.type, torch.bfloat16, enabled=half_precision):
        descriptors = model.describe(maps, spots).float()
    detector = F.cross_entropy(logits, stacked("cells").flatten(0, 1), reduction="none")

    alike = valid & ~stacked("opposed")[:, None]
    first, second = descriptors[0::2][alike], descriptors[1::2][alike]
    similarity = first @ second.T / TEMPERATURE
    contrast = -(similarity.log_softmax(0) + similarity.log_softmax(1)).diagonal() / 2
    # The strongest keypoints are the ones that a budget keeps.
    weight = (strength[0::2] * strength[1::2]).sqrt() * same
    weight = weight / weight.sum().clamp(min=1e-6)
    error = _position_error(_apart(located - keypoints, linear), stacked("doubts"))
    error = error / linear.det().abs()[:, None] ** 0.25  # In pixels halfway between the two scales.
    moves = (located - peaks)[0::2]
    moves = moves - (weight[..., None] * moves).sum(dim=(0, 1))
    repeated = repeatability_loss(heat, visible, keypoints, valid, linear)
    labelled = visible & stacked("detectable").view(-1, 1, 1)
    terms = {
        "detector": DETECTOR_WEIGHT * _mean(detector[labelled]),
        "repeatability": REPEATABILITY_WEIGHT * repeated,
        "position": POSITION_WEIGHT * (weight * error).sum(),
        "move": MOVE_WEIGHT * (weight * moves.square().sum(dim=-1)).sum(),
        "contrast": _mean(contrast),
    }
    teacher = stacked("descriptors")[alike]
    if distil and teacher.shape[1] == first.shape[1]:
        terms["teacher"] = 3 * _mean(((teacher - (first + second) / 2) * teacher).sum(dim=-1))
    return terms


def _peaks_near(heat: Tensor, labels: Tensor) -> tuple[Tensor, Tensor]:
    """The network's own (B, N, 2) sub-pixel peaks beside the labels, and their (B, N) heat."""
    pixels = labels.round().long()
    values, offsets = window(heat.detach(), pixels, radius=2)
    return refine(heat, pixels + offsets[values.argmax(dim=-1)]), values.sum(dim=-1)


def _apart(misses: Tensor, linear: Tensor) -> Tensor:
    """(B, N, 2): how two crops' (2B, N, 2) offsets from their labels differ, in the second."""
    return exact_product(misses[0::2], linear.mT) - misses[1::2]


def _position_error(apart: Tensor, doubts: Tensor) -> Tensor:
    """(B, N). Between two real photos, only the distance from the epipolar line is known."""
    known = apart - (apart * doubts).sum(dim=-1, keepdim=True) * doubts
    return known.norm(dim=-1)


def _mean(values: Tensor) -> Tensor:
    return values.sum() / max(len(values), 1)
