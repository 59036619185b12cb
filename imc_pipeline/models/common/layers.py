"""Building blocks that the matching networks share."""

from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from imc_pipeline.models.common.cpu_kernels import Linear, attend, highest


def mlp(*widths: int, start_at_zero: bool = False) -> nn.Sequential:
    """Linear layers with ReLU between them."""
    linears = [Linear(*pair) for pair in pairwise(widths)]
    if start_at_zero:
        nn.init.zeros_(linears[-1].weight)
        nn.init.zeros_(linears[-1].bias)
    layers = [layer for linear in linears for layer in (linear, nn.ReLU(inplace=True))]
    return nn.Sequential(*layers[:-1])


def check_heads(width: int, heads: int) -> None:
    if width % heads:
        raise ValueError("width must be a multiple of heads")


class AttentionLayer(nn.Module):
    """Adds to each keypoint a message from the keypoints of `source`."""

    def __init__(self, width: int, heads: int) -> None:
        super().__init__()
        self.heads = heads
        self.query, self.key, self.value = (Linear(width, width) for _ in range(3))
        self.update = mlp(2 * width, 2 * width, width, start_at_zero=True)

    def forward(self, states: Tensor, source: Tensor, bias: Tensor | None = None) -> Tensor:
        query, key, value = (
            projected.unflatten(1, (self.heads, -1)).transpose(0, 1)
            for projected in (self.query(states), self.key(source), self.value(source))
        )
        message = attend(query, key, value, bias).transpose(0, 1).flatten(1)
        return states + self.update(torch.cat([states, message], dim=1))


class AttentionStack(nn.Module):
    """`depth` times self-attention, then cross-attention. It starts as the identity."""

    def __init__(self, width: int, heads: int, depth: int) -> None:
        super().__init__()
        self.layers = nn.ModuleList(AttentionLayer(width, heads) for _ in range(2 * depth))

    def forward(
        self, a: Tensor, b: Tensor, sources: int | None = None, bias: Tensor | None = None
    ) -> tuple[Tensor, Tensor]:
        """Only each image's first `sources` keypoints send messages; by default, all do.

        The (N, M) `bias` is added to the logits of cross-attention.
        """
        to_a = to_b = None
        if bias is not None:
            to_a, to_b = bias[:, :sources].contiguous(), bias[:sources].T.contiguous()
        for within, across in zip(self.layers[::2], self.layers[1::2], strict=True):
            a, b = within(a, a[:sources]), within(b, b[:sources])
            a, b = across(a, b[:sources], to_a), across(b, a[:sources], to_b)
        return a, b


def chance_level(a: Tensor, b: Tensor) -> Tensor:
    """The cosine between two images' unit descriptors that a typical third neighbour has."""
    sample = a[:: max(len(a) // 128, 1)] @ b[:1024].T
    return highest(sample, 3)[0][-1].median().clamp(max=0.98)


def calibrated(a: Tensor, b: Tensor, chance: Tensor) -> tuple[Tensor, Tensor]:
    """Factors of a similarity that means the same for any kind of unit descriptor.

    Their product is 1 for equal descriptors and 0 at the `chance_level`.
    """
    left = torch.cat([a, -chance.expand(len(a), 1)], dim=1)
    return left.div_(1 - chance), F.pad(b, (0, 1), value=1)
