"""DEGREE's position encoding (section 4 of A2B), for batches."""

from math import comb

import torch
from torch import Tensor, nn

from imc_pipeline.errors import InputError
from imc_pipeline.models.common.barycentric import (
    barycentric,
    confidence,
    smallest_height,
    triangles_of,
)
from imc_pipeline.models.common.layers import mlp
from imc_pipeline.models.degree import EPSILON, MIN_HEIGHT
from imc_pipeline.nn.batches import real_keypoints


class Degree(nn.Module):
    """Encodes keypoints by their barycentric coordinates in the triangles of a pair's anchors.

    The two views of a point get nearly the same encoding. Add it to their descriptors.
    """

    def __init__(self, dim: int, anchors: int = 5) -> None:
        super().__init__()
        if anchors < 3:
            raise InputError(f"a triangle takes 3 anchors, not {anchors}")
        self.anchors = anchors
        self.encoder = mlp(3 * comb(anchors, 3), dim, dim)

    def forward(
        self,
        keypoints: tuple[Tensor, Tensor],
        anchors: tuple[Tensor, Tensor],
        masks: tuple[Tensor, Tensor] | None = None,
    ) -> tuple[Tensor, Tensor]:
        """The (B, N, dim) and (B, M, dim) encodings of the `coordinates`."""
        dtype = next(self.parameters()).dtype
        a, b = self.coordinates(keypoints, anchors, masks)
        return self.encoder(a.to(dtype)), self.encoder(b.to(dtype))

    def coordinates(
        self,
        keypoints: tuple[Tensor, Tensor],
        anchors: tuple[Tensor, Tensor],
        masks: tuple[Tensor, Tensor] | None = None,
    ) -> tuple[Tensor, Tensor]:
        """Three standardised and weighted coordinates for each keypoint and triangle.

        `keypoints` are (B, N, 2) and (B, M, 2), and `anchors` (B, K, 2) in each image, in any one
        unit. `masks` are false on padding. The coordinates of padding are zero, and so are those
        in a triangle that is collinear in either image. They have at least single precision.
        """
        masks = real_keypoints(keypoints, masks)
        shape = len(masks[0]), self.anchors, 2
        if any(side.shape != shape for side in anchors):
            raise InputError(f"anchors are {shape} in each image, not {tuple(anchors[0].shape)}")
        # Half precision cannot hold the product of two positions in pixels.
        dtype = torch.promote_types(keypoints[0].dtype, torch.float32)
        points = [x.to(dtype).where(m[..., None], 0) for x, m in zip(keypoints, masks, strict=True)]
        a, b = torch.vmap(_pair_coordinates)(points, [x.to(dtype) for x in anchors], masks)
        return a, b


def _pair_coordinates(
    points: list[Tensor], anchors: list[Tensor], masks: tuple[Tensor, Tensor]
) -> list[Tensor]:
    """`degree_coordinates` of one pair, which may have padding and collinear anchors."""
    triangles = torch.stack([triangles_of(side) for side in anchors])
    with torch.no_grad():
        reach = torch.stack([torch.cat(x).abs().amax() for x in zip(points, anchors, strict=True)])
        usable = (smallest_height(*triangles.unbind(2)) > MIN_HEIGHT / 1000 * reach[:, None]).all(0)
    # A flat triangle is replaced before dividing by its area, or its gradient would be NaN.
    triangles = triangles.where(usable[:, None, None], torch.eye(3, 2, device=usable.device))
    coordinates = torch.cat([*map(barycentric, points, triangles)])
    weights = torch.cat([confidence(*x, EPSILON) for x in zip(points, triangles, strict=True)])
    real = torch.cat(masks)[:, None, None]
    centred = (coordinates - (coordinates * real).sum(0) / real.sum().clamp(min=1)) * real
    variance = centred.square().sum(0) / (real.sum() - 1).clamp(min=1)
    weighted = centred * (variance + 1e-12).rsqrt() * (weights * usable)[..., None]
    return weighted.flatten(1).split([len(side) for side in points])
