"""The affine map around each correspondence, fitted to its neighbours.

This is a barycentric system with more than three anchors: least squares replaces the exact fit
of a triangle, so that no single wrong or collinear anchor spoils it.
"""

from dataclasses import dataclass
from typing import Literal

import cv2
import torch
from torch import Tensor

from imc_pipeline.models.common.exact import squared_distances

NEIGHBOURS = 10
LEAN = 0.003
"""Where neighbours are collinear, the fit leans so much on the map that it started from."""
EXACT_TREE: dict[str, bool | int | float | str] = {"algorithm": 4, "leaf_max_size": 10}
"""FLANN's single k-d tree, whose search is exact, and takes two thirds of the time of SciPy's."""
FARTHEST = 1e9
"""A degenerate fit can predict any position, and FLANN finds nothing at an infinite distance."""


@dataclass(frozen=True)
class LocalAffines:
    linear: Tensor
    """(M, 2, 2): maps an offset from the correspondence in image a to the offset in image b."""
    quality: Tensor
    """(M, 4): measures of how well and how closely its neighbours support it."""


def nearest(queries: Tensor, points: Tensor, count: int) -> Tensor:
    """The (Q, count) indices of the nearest points; fewer columns if there are fewer points."""
    count = min(count, len(points))
    if not points.is_cpu:  # A tree would make the device wait for the host.
        return squared_distances(queries, points).topk(count, largest=False).indices
    if not len(queries) or not count:
        return queries.new_zeros(len(queries), count, dtype=torch.long)
    stored, sought = (
        side.detach().float().nan_to_num().clamp(-FARTHEST, FARTHEST).numpy()
        for side in (points, queries)
    )
    tree = cv2.flann.Index(stored, EXACT_TREE)
    return torch.from_numpy(tree.knnSearch(sought, count, params={})[0]).long()


def neighbours_of(a: Tensor, b: Tensor, count: int) -> Tensor:
    """For each of M ≥ 2 correspondences, the others that are nearest in both images at once."""
    joint = torch.cat([a, b], dim=1)
    return nearest(joint, joint, count + 1)[:, 1:]


def fit_local_affines(
    a: Tensor,
    b: Tensor,
    weights: Tensor,
    neighbours: Tensor,
    start: Tensor | Literal["scale", "similarity"] = "scale",
) -> LocalAffines:
    """Robust fits for (M, 2) correspondences, in units of about a pixel, with (M,) weights.

    They start from the given (M, 2, 2) maps, from the pair's typical change of scale, or from
    each neighbourhood's own rotation and scale, which takes mostly right correspondences.
    """
    # With the correspondences along the last axis, all arithmetic runs on long rows.
    from_a, from_b = (side.T[:, neighbours.T] - side.T[:, None] for side in (a, b))
    reach_a, reach_b = _length(from_a) + 1, _length(from_b) + 1
    trust = weights[neighbours.T]
    first = _first_maps(from_a, from_b, trust, start)

    linear, identity = first, torch.eye(2, device=a.device)[..., None]
    for tolerance in (0.5, 0.15, 0.06):
        error = _length((linear[:, :, None] * from_a).sum(dim=1) - from_b)
        agreement = 1 / (1 + (error / (2 + tolerance * reach_b)) ** 2)
        weighted = from_a * (trust * agreement**2 / (reach_a + 10) ** 2)
        moments = (from_b[:, None] * weighted).sum(dim=2) + LEAN * first
        spread = (from_a[:, None] * weighted).sum(dim=2) + LEAN * identity
        linear = (moments[:, :, None] * inverse(spread.permute(2, 0, 1)).permute(1, 2, 0)).sum(
            dim=1
        )

    error = _length((linear[:, :, None] * from_a).sum(dim=1) - from_b)
    change = (linear - first).square().sum(dim=(0, 1)) / (first.square().sum(dim=(0, 1)) / 2)
    quality = [
        2 * (trust / (1 + (error / (2 + 0.05 * reach_b)) ** 2)).mean(dim=0),
        (error + 0.5).log().mean(dim=0) - 1,
        (reach_a * reach_b).log().mean(dim=0) / 2 - 3.5,
        (change.sqrt() + 0.1).log() + 1,
    ]
    return LocalAffines(linear.permute(2, 0, 1).contiguous(), torch.stack(quality, dim=1))


def inverse(linear: Tensor) -> Tensor:
    """Of (M, 2, 2) maps. A singular one gives a large map, and no error."""
    p, q, r, s = linear.flatten(1).unbind(dim=1)
    determinant = p * s - q * r
    determinant = determinant.abs().clamp(min=1e-7).copysign(determinant)
    return (torch.stack([s, -q, -r, p], dim=1) / determinant[:, None]).view(-1, 2, 2)


def _first_maps(from_a: Tensor, from_b: Tensor, trust: Tensor, start: Tensor | str) -> Tensor:
    """(2, 2, M) or (2, 2, 1), from the (2, K, M) offsets of the neighbours."""
    if isinstance(start, Tensor):
        return start.permute(1, 2, 0)
    reach_a, reach_b = _length(from_a) + 1, _length(from_b) + 1
    zooms = (reach_b / reach_a).log() * trust
    if start == "scale":
        typical = (zooms.sum() / (trust.sum() + 1e-6)).exp()
        return typical * torch.eye(2, device=trust.device)[..., None]
    votes = trust / (reach_a * reach_b)
    cos = (votes * (from_a * from_b).sum(dim=0)).sum(dim=0) + 1e-6
    sin = (votes * (from_a[0] * from_b[1] - from_a[1] * from_b[0])).sum(dim=0)
    scale = (zooms.sum(dim=0) / (trust.sum(dim=0) + 1e-6)).exp() / (cos.hypot(sin) + 1e-9)
    return torch.stack([cos, -sin, sin, cos]).view(2, 2, -1) * scale


def _length(offsets: Tensor) -> Tensor:
    return (offsets[0].square() + offsets[1].square()).sqrt()
