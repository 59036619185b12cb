"""The affine map around each correspondence, fitted to its neighbours.

This is a barycentric system with more than three anchors: least squares replaces the exact fit
of a triangle, so that no single wrong or collinear anchor spoils it.
"""

from dataclasses import dataclass

import torch
from scipy.spatial import KDTree
from torch import Tensor

NEIGHBOURS = 10


@dataclass(frozen=True)
class LocalAffines:
    linear: Tensor
    """(M, 2, 2): maps an offset from the correspondence in image a to the offset in image b."""
    quality: Tensor
    """(M, 4): measures of how well and how closely its neighbours support it."""


def nearest(queries: Tensor, points: Tensor, count: int) -> Tensor:
    """The (Q, count) indices of the nearest points; fewer columns if there are fewer points."""
    ranks = range(1, min(count, len(points)) + 1)
    found = KDTree(points.detach().cpu().numpy()).query(queries.detach().cpu().numpy(), ranks)[1]
    return torch.from_numpy(found).to(queries.device)


def neighbours_of(a: Tensor, b: Tensor, count: int) -> Tensor:
    """For each of M ≥ 2 correspondences, the others that are nearest in both images at once."""
    joint = torch.cat([a, b], dim=1)
    return nearest(joint, joint, count + 1)[:, 1:]


def fit_local_affines(a: Tensor, b: Tensor, weights: Tensor, neighbours: Tensor) -> LocalAffines:
    """Robust fits for (M, 2) correspondences, in units of about a pixel, with (M,) weights."""
    from_a, from_b = a[neighbours] - a[:, None], b[neighbours] - b[:, None]
    reach_a, reach_b = from_a.norm(dim=-1) + 1, from_b.norm(dim=-1) + 1
    trust = weights[neighbours]
    identity = torch.eye(2, device=a.device)
    # Where neighbours are collinear, the fit leans on the pair's typical change of scale.
    typical = ((reach_b / reach_a).log() * trust).sum().div(trust.sum() + 1e-6).exp() * identity

    linear = typical.expand(len(a), 2, 2)
    for tolerance in (0.5, 0.15, 0.06):
        error = (from_a @ linear.mT - from_b).norm(dim=-1)
        agreement = 1 / (1 + (error / (2 + tolerance * reach_b)) ** 2)
        weighted = from_a * (trust * agreement**2 / (reach_a + 10) ** 2)[..., None]
        moments = from_b.mT @ weighted + 0.003 * typical
        linear = moments @ torch.linalg.inv(from_a.mT @ weighted + 0.003 * identity)

    error = (from_a @ linear.mT - from_b).norm(dim=-1)
    quality = [
        2 * (trust / (1 + (error / (2 + 0.05 * reach_b)) ** 2)).mean(dim=1),
        (error + 0.5).log().mean(dim=1) - 1,
        (reach_a * reach_b).log().mean(dim=1) / 2 - 3.5,
        ((linear - typical).flatten(1).norm(dim=1) / typical[0, 0] + 0.1).log() + 1,
    ]
    return LocalAffines(linear, torch.stack(quality, dim=1))
