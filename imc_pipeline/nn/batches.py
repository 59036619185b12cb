"""Batches of pairs, whose images may have different numbers of keypoints."""

import torch
from torch import Tensor

from imc_pipeline.errors import InputError


def real_keypoints(
    keypoints: tuple[Tensor, Tensor], masks: tuple[Tensor, Tensor] | None
) -> tuple[Tensor, Tensor]:
    """The (B, N) and (B, M) masks of the keypoints that are not padding: by default, all."""
    shapes = [tuple(side.shape) for side in keypoints]
    if len(shapes) != 2 or any(shape[::2] != (shapes[0][0], 2) for shape in shapes):
        raise InputError(f"keypoints are a (B, N, 2) and a (B, M, 2) tensor, not {shapes}")
    a, b = masks or (torch.ones_like(side[..., 0]) for side in keypoints)
    return a.bool(), b.bool()
