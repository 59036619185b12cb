"""SuperPoint (DeTone et al. 2018): a shared encoder with a detector head and a descriptor head."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from itertools import product
from operator import call
from typing import cast

import torch
from pydantic import NonNegativeInt, PositiveInt
from torch import Tensor, nn
from torch.nn import functional as F

from imc_pipeline.models.common.cpu_kernels import max_pool
from imc_pipeline.models.common.exact import exact_product
from imc_pipeline.models.common.layers import mlp

CELL = 8
"""The side, in pixels, of the cell that one detector softmax and one descriptor cover."""


@dataclass(frozen=True)
class SuperPointConfig:
    """The network's size. The defaults are those of the shipped weights."""

    widths: tuple[PositiveInt, PositiveInt, PositiveInt, PositiveInt] = (16, 32, 64, 128)
    """Channels at 1, 1/2, 1/4 and 1/8 of the resolution."""
    head_width: PositiveInt = 128
    descriptor_dim: PositiveInt = 128
    batch_norm: bool = True
    context_width: NonNegativeInt = 128
    """Channels of a stage at 1/16 that doubles what a descriptor sees; 0 for none."""
    detail: bool = True
    """Whether features at 1/2 add to the detector's logits, for finer positions."""
    patch_width: NonNegativeInt = 256
    """Hidden channels of the `PatchHead`; 0 for none."""
    fine_width: NonNegativeInt = 16
    """Hidden channels of the `FineHead`; 0 for none."""
    place_width: NonNegativeInt = 128
    """Hidden channels of the `OffsetHead`; 0 for none."""


RELEASED_CONFIG = SuperPointConfig((64, 64, 128, 128), 256, 256, False, 0, False, 0, 0, 0)


@dataclass(frozen=True)
class FeatureMaps:
    """What the heads read, each (B, C, H/stride, W/stride)."""

    full: Tensor
    half: Tensor
    quarter: Tensor
    cells: Tensor
    """A descriptor for each cell, of unit length."""


class PatchHead(nn.Module):
    """Corrects a descriptor by the finer features around its keypoint.

    Keypoints lie closer together than cells do, so the cells alone cannot tell them apart.
    """

    def __init__(self, config: SuperPointConfig) -> None:
        super().__init__()
        inputs = 9 * (config.widths[1] + config.widths[2]) + config.descriptor_dim
        self.correct = mlp(inputs, config.patch_width, config.descriptor_dim, start_at_zero=True)

    def forward(self, maps: FeatureMaps, keypoints: Tensor, coarse: Tensor) -> Tensor:
        patches = [_patch(maps.half, keypoints, 2, 1.5), _patch(maps.quarter, keypoints, 4, 1.5)]
        # `coarse` has unit length, and the other features about unit variance.
        gain = coarse.shape[-1] ** 0.5
        inputs = torch.cat([*patches, (gain * coarse).to(patches[0].dtype)], dim=-1)
        return coarse + self.correct(inputs) / gain


class FineHead(nn.Module):
    """Corrects each pixel's logit from the first stages, which know nothing of the cells.

    Where a corner falls in its cell then matters less, so that another photo has it too. The
    descriptors tell what kind of thing lies around it, as leaves and people are seldom matched.
    """

    def __init__(self, config: SuperPointConfig) -> None:
        super().__init__()
        (full, half, quarter, _), width = config.widths, config.fine_width
        self.from_full = nn.Conv2d(full, width, 2, stride=2)
        self.from_half = nn.Conv2d(half, width, 3, padding=1)
        self.from_quarter = nn.Conv2d(quarter, width, 1)
        self.from_cells = nn.Conv2d(config.descriptor_dim, width, 1, bias=False)
        self.hidden, self.decide = (nn.Conv2d(width, n, 3, padding=1) for n in (width, 4))
        nn.init.zeros_(self.decide.weight)

    def forward(self, maps: FeatureMaps) -> Tensor:
        """(B, 4, H/2, W/2)."""
        doubled = partial(F.interpolate, scale_factor=2, mode="bilinear")
        kind = self.from_cells(maps.cells) * maps.cells.shape[1] ** 0.5
        around = doubled(self.from_quarter(maps.quarter) + doubled(kind))
        joined = self.from_full(maps.full) + self.from_half(maps.half) + around
        return self.decide(self.hidden(joined.relu_()).relu_())


class OffsetHead(nn.Module):
    """Moves a peak to a point that stays put when the photo's scale changes.

    A detector peaks some pixels inside a corner, which is another point of the world at each scale.
    """

    def __init__(self, config: SuperPointConfig) -> None:
        super().__init__()
        inputs, width = 9 * sum(config.widths[:3]) + config.descriptor_dim, config.place_width
        self.decide = mlp(inputs, width, width, 2, start_at_zero=True)

    def forward(self, maps: FeatureMaps, peaks: Tensor) -> Tensor:
        """The (B, N, 2) moves."""
        kind = _sample(maps.cells, peaks[:, :, None], CELL)[:, :, 0] * maps.cells.shape[1] ** 0.5
        dense = (maps.full, 1, 1.5), (maps.half, 2, 1), (maps.quarter, 4, 1)
        patches = [_patch(values, peaks, stride, step) for values, stride, step in dense]
        return self.decide(torch.cat([*patches, kind.to(patches[0].dtype)], dim=-1)).float()


class SuperPoint(nn.Module):
    def __init__(self, config: SuperPointConfig) -> None:
        super().__init__()
        self.config = config

        def unit(inputs: int, outputs: int) -> nn.Sequential:
            conv = nn.Conv2d(inputs, outputs, 3, padding=1, bias=not config.batch_norm)
            norm = nn.BatchNorm2d(outputs) if config.batch_norm else nn.Identity()
            return nn.Sequential(conv, norm, nn.ReLU(inplace=True))

        def stage(inputs: int, outputs: int) -> nn.Sequential:
            return nn.Sequential(unit(inputs, outputs), unit(outputs, outputs))

        widths, head = config.widths, config.head_width
        self.stages = nn.ModuleList(map(stage, (1, *widths), widths))
        self.detector = nn.Sequential(unit(widths[3], head), nn.Conv2d(head, CELL**2 + 1, 1))
        self.describer = unit(widths[3], head)
        self.projection = nn.Conv2d(head + config.context_width, config.descriptor_dim, 1)
        self.context = stage(widths[3], config.context_width) if config.context_width else None
        self.detail = nn.Conv2d(widths[1], 4, 3, padding=1) if config.detail else None
        self.patch = PatchHead(config) if config.patch_width else None
        self.fine = FineHead(config) if config.fine_width else None
        self.placer = OffsetHead(config) if config.place_width else None

    def forward(self, images: Tensor) -> tuple[Tensor, FeatureMaps]:
        """Map (B, 1, H, W) images in [0, 1], with H and W multiples of 16, to dense outputs.

        Returns (B, 65, H/8, W/8) detector logits, the last channel meaning "no keypoint in this
        cell", and the maps that `describe` takes.
        """
        cells, maps = self.encode(images)
        logits = self.detector(cells).float()
        heads = (self.detail, maps.half), (self.fine, maps)
        if corrections := [head(inputs).float() for head, inputs in heads if head is not None]:
            pixels = F.pixel_shuffle(reduce(torch.add, corrections).contiguous(), 2)
            detail = F.pixel_unshuffle(pixels, CELL)
            logits = logits + F.pad(detail, (0, 0, 0, 0, 0, 1))
        return logits, maps

    def encode(
        self, images: Tensor, run: Callable[[nn.Module, Tensor], Tensor] = call
    ) -> tuple[Tensor, FeatureMaps]:
        """All but the detector: what it would take, and the maps that `describe` takes.

        `run` applies a unit, which is a convolution and its ReLU, in the precision of its choice.
        """

        def through(stage: nn.Module, values: Tensor) -> Tensor:
            for unit in stage.children():
                values = run(unit, values)
            return values

        first, second = self.stages[0].children()
        # In bfloat16, the image itself would lose grey levels, which moves keypoints in fog.
        with torch.autocast("cpu", enabled=False):
            full = run(first, images.to(memory_format=torch.channels_last))
        full = run(second, full)
        half = through(self.stages[1], max_pool(full))
        quarter = through(self.stages[2], max_pool(half))
        cells = through(self.stages[3], max_pool(quarter))
        described = run(self.describer, cells)
        if self.context is not None:
            context = through(self.context, max_pool(cells))
            context = F.interpolate(context, scale_factor=2, mode="bilinear")
            described = torch.cat([described, context], dim=1)
        dense = F.normalize(self.projection(described).float(), dim=1)
        return cells, FeatureMaps(full, half, quarter, dense)

    def locate(self, maps: FeatureMaps, peaks: Tensor) -> Tensor:
        """The (B, N, 2) keypoints that such `peaks` mark."""
        return peaks if self.placer is None else peaks + self.placer(maps, peaks.detach())

    def describe(self, maps: FeatureMaps, keypoints: Tensor) -> Tensor:
        """(B, N, D) unit descriptors at (B, N, 2) pixels."""
        descriptors = _sample(maps.cells, keypoints[:, :, None], CELL)[:, :, 0]
        if self.patch is not None:
            descriptors = self.patch(maps, keypoints, descriptors)
        return F.normalize(descriptors, dim=-1)

    def fold_batch_norm(self) -> None:
        """Merge each batch norm into its convolution, which makes inference faster."""
        for unit in list(self.modules()):
            if isinstance(unit, nn.Sequential) and isinstance(unit[1], nn.BatchNorm2d):
                fused = nn.utils.fuse_conv_bn_eval(cast(nn.Conv2d, unit[0]), unit[1])
                unit[0], unit[1] = fused, nn.Identity()


def heat_map(logits: Tensor) -> Tensor:
    """(B, 65, H/8, W/8) logits to the (B, H, W) probability of a keypoint at each pixel."""
    return F.pixel_shuffle(logits.softmax(dim=1)[:, :-1], CELL)[:, 0]


def window(heat: Tensor, pixels: Tensor, radius: int) -> tuple[Tensor, Tensor]:
    """The squares of (B, H, W) `heat` around (B, N, 2) whole `pixels`.

    Returns their (B, N, S) values, zero outside the image, and the (S, 2) offsets of these.
    """
    steps = torch.arange(-radius, radius + 1, device=heat.device)
    offsets = torch.cartesian_prod(steps, steps)
    x, y = (pixels[:, :, None] + offsets + radius).unbind(dim=-1)
    padded = F.pad(heat, (radius,) * 4)
    values = padded.flatten(1).gather(1, (y * padded.shape[-1] + x).flatten(1))
    return values.view(x.shape), offsets


def refine(heat: Tensor, pixels: Tensor, radius: int = 2) -> Tensor:
    """Sub-pixel (B, N, 2) positions: the centroid of the heat around each whole pixel."""
    values, offsets = window(heat, pixels, radius)
    return pixels + exact_product(values, offsets.to(values)) / values.sum(-1, keepdim=True).clamp(
        min=1e-20
    )


def _patch(dense: Tensor, pixels: Tensor, stride: int, step: float) -> Tensor:
    """(B, N, 9C): a map's values on a square grid around each pixel, `step` of its own apart."""
    steps = pixels.new_tensor([-step, 0, step]) * stride
    grid = pixels[:, :, None] + torch.cartesian_prod(steps, steps)
    return _sample(dense, grid, stride).flatten(2)


def _sample(dense: Tensor, pixels: Tensor, stride: int) -> Tensor:
    """The (B, N, S, C) bilinear values of a (B, C, H/stride, W/stride) map at (B, N, S, 2) pixels.

    grid_sample's gradient would have its channels first, which slows every layer below.
    """
    batch, channels, height, width = dense.shape
    # Only inference samples in bfloat16: a gradient sums many small parts.
    if dense.requires_grad or not torch.is_autocast_enabled("cpu"):
        dense = dense.float()
    x, y = ((pixels + 0.5) / stride - 0.5).unbind(dim=-1)
    first_rows = torch.arange(batch, device=dense.device)[:, None, None] * height
    corners = list(product(_neighbours(x, width), _neighbours(y, height)))
    indices = [(first_rows + row) * width + column for (column, _), (row, _) in corners]
    weights = [across * down for (_, across), (_, down) in corners]
    sampled = F.embedding_bag(
        torch.stack(indices, dim=-1).view(-1, 4),
        dense.permute(0, 2, 3, 1).reshape(-1, channels),
        mode="sum",
        per_sample_weights=torch.stack(weights, dim=-1).view(-1, 4).to(dense.dtype),
    )
    return sampled.view(*pixels.shape[:3], channels)


def _neighbours(positions: Tensor, size: int) -> list[tuple[Tensor, Tensor]]:
    """Along one axis, the whole positions on either side of each one, with their linear weights."""
    positions = positions.clamp(0, size - 1)
    before = positions.long()
    beyond = positions - before
    return [(before, 1 - beyond), ((before + 1).clamp(max=size - 1), beyond)]
