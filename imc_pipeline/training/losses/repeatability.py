"""How likely two crops are to give the same keypoints, whatever the teacher says.

A pupil finds only some of its teacher's keypoints, and not the same ones in every photo.
"""

import torch
from torch import Tensor
from torch.nn import functional as F

from imc_pipeline.models.common.exact import exact_product
from imc_pipeline.models.superpoint import CELL

WINDOW = 16
"""At the usual budgets, a square of so many pixels holds about one keypoint."""
BLUR = 0.9
"""Keypoints within about so many pixels are the same."""
REACH = 12.0
"""A label tells how the crops correspond for about so many pixels around it."""
HOPELESS = 0.1
"""The loss levels off below this chance, where the crops may show different things."""


def repeatability_loss(
    heat: Tensor, visible: Tensor, keypoints: Tensor, valid: Tensor, linear: Tensor
) -> Tensor:
    """Minus the log chance that a keypoint drawn from a window of each crop is the same one.

    The (2B, S, S) `heat` has each pair's crops in turn. The rest are as in `CropPair`.
    """
    side = heat.shape[-1]
    positions, known = _correspondence(keypoints[0::2], keypoints[1::2], valid, linear, side)
    maps = torch.stack([_blurred(heat), _enlarged(visible.float()[:, None], side)[:, 0]], dim=1)
    first = maps[0::2]
    second = F.grid_sample(maps[1::2], (2 * positions + 1) / side - 1, align_corners=False)
    a, b = first[:, :1], second[:, :1]
    both, in_a, in_b, seen = F.avg_pool2d(
        torch.cat([a * b, a, b, known * first[:, 1:] * second[:, 1:]], dim=1), WINDOW, WINDOW // 2
    ).unbind(dim=1)
    chance = both / (in_a * in_b + 1e-12) * (4 * torch.pi * BLUR**2 / WINDOW**2)
    weight = ((in_a * in_b).sqrt() * seen**4).detach()
    return -(weight * (chance + HOPELESS).log()).sum() / weight.sum().clamp(min=1e-9)


def _correspondence(
    a: Tensor, b: Tensor, valid: Tensor, linear: Tensor, side: int
) -> tuple[Tensor, Tensor]:
    """Where each pixel lies in the second crop, (B, S, S, 2), and how surely, (B, 1, S, S)."""

    def grid(step: int) -> Tensor:
        steps = torch.arange(0, side, step, device=a.device) + (step - 1) / 2
        return torch.stack(torch.meshgrid(steps, steps, indexing="xy"), dim=-1)

    distances = (grid(CELL)[:, :, None] - a[:, None, None]).square().sum(dim=-1)
    logs = -distances / (2 * REACH**2) - 1e4 * ~valid[:, None, None]
    beyond_affine = logs.softmax(dim=-1) @ (b - exact_product(a, linear.mT))[:, None]
    known = (2 * logs.exp().sum(dim=-1)).clamp(max=1)
    shifts = _enlarged(beyond_affine.permute(0, 3, 1, 2), side).permute(0, 2, 3, 1)
    return exact_product(grid(1), linear.mT[:, None]) + shifts, _enlarged(known[:, None], side)


def _enlarged(maps: Tensor, side: int) -> Tensor:
    return F.interpolate(maps, (side, side), mode="bilinear")


def _blurred(heat: Tensor) -> Tensor:
    steps = torch.arange(heat.shape[-1], device=heat.device)
    offsets = steps[:, None] - steps
    kernel = (-offsets.square() / (2 * BLUR**2)).exp() * (offsets.abs() <= 3)
    kernel = kernel / (BLUR * (2 * torch.pi) ** 0.5)
    return kernel @ heat @ kernel
