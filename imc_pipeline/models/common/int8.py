"""Convolutions in 8-bit integers, which a CPU runs up to four times as fast as single precision.

This is static post-training quantisation (Jacob et al. 2018), on the oneDNN kernels that
`torch.compile` uses. Those take plain tensors, unlike the deprecated `torch.ao.quantization`.
"""

from dataclasses import dataclass
from functools import cache

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from imc_pipeline.models.common.cpu_kernels import low_precision

LEVELS = 255
"""Activations follow a ReLU, so they are unsigned."""
WEIGHT_LEVELS = 127, 63
"""Without VNNI instructions, two products are summed in 16 bits, which only the second fits."""


@dataclass(frozen=True)
class Steps:
    """What one level of a convolution's input stands for, and one of its output."""

    input: float
    output: float | torch.dtype
    """Or the floating-point type of an output that is not rounded to levels."""


class Int8Weights:
    """Those of a convolution that a ReLU follows, rounded for each output channel by itself."""

    def __init__(self, conv: nn.Conv2d, levels: int) -> None:
        weight = conv.weight.detach()
        self.steps = weight.abs().amax(dim=(1, 2, 3)).clamp(min=1e-12) / levels
        self.zeros = torch.zeros_like(self.steps, dtype=torch.long)
        self.bias = None if conv.bias is None else conv.bias.detach()
        self.layout = conv.stride, conv.padding, conv.dilation, conv.groups
        rounded = (weight / self.steps[:, None, None, None]).round().to(torch.int8)
        self.packed = torch.ops.onednn.qconv_prepack(rounded, self.steps, 1.0, 0, *self.layout)

    def convolve(self, values: Tensor, steps: Steps) -> Tensor:
        """(B, C, H, W) uint8 levels, or values that are still to be rounded, after the ReLU."""
        if values.is_floating_point():
            values = (values / steps.input).round_().clamp_(0, LEVELS).byte()
        given = values.contiguous(memory_format=torch.channels_last), steps.input, 0
        weights = self.packed, self.steps, self.zeros, self.bias
        is_rounded = isinstance(steps.output, float)
        output = (steps.output, 0, None) if is_rounded else (1.0, 0, steps.output)
        return torch.ops.onednn.qconv2d_pointwise(
            *given, *weights, *self.layout, *output, "relu", [], ""
        )


@cache
def weight_levels() -> int | None:
    """The most levels with which this processor's sums are exact, or None to keep from int8.

    The operators are private, so another PyTorch may lack them or change them. That costs speed.
    """
    if torch.backends.cpu.get_cpu_capability() not in ("AVX2", "AVX512"):
        return None
    try:
        return next(filter(_is_exact, WEIGHT_LEVELS), None)
    except Exception:  # However they have changed.
        return None


def _is_exact(levels: int) -> bool:
    """On the largest products that can occur."""
    conv = nn.utils.skip_init(nn.Conv2d, 16, 16, 3, padding=1, device="cpu", dtype=torch.float32)
    conv.requires_grad_(False)
    conv.weight.fill_(1)[8:].neg_()
    conv.bias.fill_(18)
    values = conv.weight.new_ones(1, 16, 4, 4)
    expected, weights = F.relu(conv(values)), Int8Weights(conv, levels)
    rounded, floating = (
        weights.convolve(values, Steps(1 / LEVELS, output)).float()
        for output in (2.0, low_precision(values).dtype)
    )
    return torch.equal(2 * rounded, expected) and torch.allclose(floating, expected)
