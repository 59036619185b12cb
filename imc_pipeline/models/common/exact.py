"""Products and distances of coordinates, which keep full precision on any device.

Under TF32, which many CUDA set-ups turn on, a matrix product rounds its factors to 11 bits. That
moves a point at x = 1000 by up to a quarter of a pixel, and a squared distance by hundreds. Matrix
products of descriptors tolerate it. Those of coordinates are made here, by plain multiplication.
"""

import torch
from torch import Tensor


def exact_product(left: Tensor, right: Tensor) -> Tensor:
    """`left @ right` for matrices, or batches of them, with a short inner dimension."""
    if left.is_cpu and not _may_round():
        return left @ right
    total = left[..., :1] * right[..., :1, :]
    for inner in range(1, left.shape[-1]):
        total = total + left[..., inner, None] * right[..., inner, None, :]
    return total


def _may_round() -> bool:
    """Some processors can be told to round too."""
    try:
        return torch.get_float32_matmul_precision() != "highest"
    except RuntimeError:  # The precision was set for one backend, and so has no single name.
        return True


def squared_distances(first: Tensor, second: Tensor) -> Tensor:
    """(Q, P), between (Q, D) and (P, D) points, without gradients. `torch.cdist` multiplies."""
    total = first.new_zeros(len(first), len(second))
    for ours, theirs in zip(first.detach().T, second.detach().T, strict=True):
        total += (ours[:, None] - theirs).square_()
    return total
