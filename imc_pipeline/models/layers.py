"""Building blocks that the matching networks share."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from imc_pipeline.models.products import Linear, attend
from imc_pipeline.records import Features


@dataclass(frozen=True)
class Keypoints:
    """One image's features as tensors, strongest first."""

    pixels: Tensor
    """(N, 2)."""
    descriptors: Tensor
    """(N, D), of unit length."""
    scores: Tensor
    """(N,)."""
    size: Tensor
    """(2,): the image's width and height."""
    space: str

    def __len__(self) -> int:
        return len(self.pixels)

    @classmethod
    def of(cls, features: Features, device: torch.device | str) -> Self:
        arrays = features.keypoints, features.descriptors, features.scores, features.size
        pixels, descriptors, scores, size = (
            torch.tensor(array, dtype=torch.float32, device=device) for array in arrays
        )
        return cls(pixels, descriptors, scores, size, features.space)

    def take(self, index: Tensor | slice) -> "Keypoints":
        chosen = self.pixels[index], self.descriptors[index], self.scores[index]
        return Keypoints(*chosen, self.size, self.space)

    @property
    def centred(self) -> Tensor:
        """Positions as SuperGlue takes them: around the centre, over 0.7 of the long side."""
        return (self.pixels - self.size / 2) / (0.7 * self.size.max())

    @property
    def scaled(self) -> Tensor:
        """Positions in thousandths of the long side."""
        return self.pixels * (1000 / self.size.max())

    @property
    def ranks(self) -> Tensor:
        """From 1 for the strongest to 0: unlike a score, it means the same for any detector."""
        return torch.linspace(1, 0, len(self), device=self.pixels.device)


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

    def forward(self, states: Tensor, source: Tensor) -> Tensor:
        query, key, value = (
            projected.unflatten(1, (self.heads, -1)).transpose(0, 1)
            for projected in (self.query(states), self.key(source), self.value(source))
        )
        message = attend(query, key, value).transpose(0, 1).flatten(1)
        return states + self.update(torch.cat([states, message], dim=1))


class AttentionStack(nn.Module):
    """`depth` times self-attention, then cross-attention. It starts as the identity."""

    def __init__(self, width: int, heads: int, depth: int) -> None:
        super().__init__()
        self.layers = nn.ModuleList(AttentionLayer(width, heads) for _ in range(2 * depth))

    def forward(self, a: Tensor, b: Tensor, sources: int | None = None) -> tuple[Tensor, Tensor]:
        """Only each image's first `sources` keypoints send messages; by default, all do."""
        for number, layer in enumerate(self.layers):
            source_a, source_b = (b, a) if number % 2 else (a, b)
            a, b = layer(a, source_a[:sources]), layer(b, source_b[:sources])
        return a, b


def calibrated(a: Tensor, b: Tensor) -> tuple[Tensor, Tensor]:
    """Factors of a similarity that means the same for any kind of unit descriptor.

    Their product is 1 for equal descriptors and 0 at the distance of a typical third neighbour.
    """
    sample = a[:: max(len(a) // 256, 1)] @ b.T
    chance = sample.topk(min(3, len(b)), dim=1).values[:, -1].median().clamp(max=0.98)
    return F.pad(a, (0, 1), value=-float(chance)) / (1 - chance), F.pad(b, (0, 1), value=1)
