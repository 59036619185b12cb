"""How alike keypoints look: in the pair's chosen views, and in those that suit each keypoint."""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn import functional as F

from imc_pipeline.models.keypoints import Keypoints
from imc_pipeline.models.viewing import Viewing

RIVALS = 1024
"""Look-alikes are sought among so many of the other image's strongest keypoints, so that the cost
grows with the budget and not with its square. Weaker ones are found by their place."""
LOOK_ALIKES = 3
GROUP = 16
CHUNK = 256
"""Descriptors are compared for so many keypoints at a time, which then stay in the cache."""


@dataclass(frozen=True)
class LookAlikes:
    """Each of N keypoints' best few in the other image, the best first."""

    index: Tensor
    """(LOOK_ALIKES, N)."""
    similarity: Tensor
    """(LOOK_ALIKES, N), calibrated."""

    def take(self, count: int) -> "LookAlikes":
        return LookAlikes(self.index[:, :count], self.similarity[:, :count])


def rivals_similarity(viewing: Viewing) -> Tensor:
    return viewing.similarity(slice(RIVALS), slice(RIVALS))


def look_alikes(viewing: Viewing, core: Tensor) -> tuple[LookAlikes, LookAlikes]:
    """For both images. `core` is their `rivals_similarity`."""
    strong, weak = slice(RIVALS), slice(RIVALS, None)
    for_a = [_best(core.T), _best(viewing.similarity(weak, strong).T)]
    for_b = [_best(core), _best(viewing.similarity(strong, weak))]
    first, second = (
        LookAlikes(*(torch.cat(parts, dim=1) for parts in zip(*side, strict=True)))
        for side in (for_a, for_b)
    )
    return first, second


def similarity_in_views(a: Keypoints, b: Keypoints, views: Tensor, candidates: Tensor) -> Tensor:
    """The cosines of a's keypoints to (K, N) `candidates` in b, each in its own (N, 2) `views`."""
    table_a, table_b = a.warped.flatten(0, 1), b.warped.flatten(0, 1)
    own = views[:, 0] * len(a) + torch.arange(len(views), device=views.device)
    others = (views[:, 1] * len(b) + candidates).T.contiguous()
    chunk = CHUNK if own.is_cpu else len(own)
    parts = [
        F.embedding(theirs, table_b).mul_(F.embedding(mine, table_a)[:, None]).sum(dim=2)
        for mine, theirs in zip(own.split(chunk), others.split(chunk), strict=True)
    ]
    return torch.cat(parts).T.float()


def _best(similarity: Tensor) -> tuple[Tensor, Tensor]:
    """The rows and values of each column's highest few, each from another `GROUP` of rows.

    This is several times faster than an exact `topk`.
    """
    rows, columns = similarity.shape
    if rows < GROUP * LOOK_ALIKES or rows % GROUP or not columns:
        values, index = similarity.topk(min(LOOK_ALIKES, rows), dim=0)
        fill = torch.arange(LOOK_ALIKES, device=index.device).clamp(max=rows - 1)
        return index[fill], values[fill]
    groups = similarity.unflatten(0, (GROUP, -1))
    # The maximum of a transposed matrix is far faster when taken in the order of its memory.
    peaks = groups.amax(dim=0) if groups.is_contiguous() else groups.permute(2, 0, 1).amax(dim=1).T
    values, group = peaks.topk(LOOK_ALIKES, dim=0)
    member = groups.gather(1, group.expand(GROUP, -1, -1)).max(dim=0).indices
    return member * groups.shape[1] + group, values
