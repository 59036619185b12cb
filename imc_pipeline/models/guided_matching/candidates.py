"""Candidates by descriptor similarity: each keypoint's nearest neighbours in the other image."""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn import functional as F

from imc_pipeline.models.common.cpu_kernels import highest
from imc_pipeline.models.common.keypoints import Keypoints
from imc_pipeline.models.view_synthesis.selection import ViewSelection

SEARCHED_KEYPOINTS = 1024
"""Nearest neighbours are sought among this many of the other image's strongest keypoints, so the
cost grows with the budget and not with its square. The position prior finds the weaker ones."""
NEAREST_NEIGHBOURS = 3
CHUNK = 256
"""Descriptors are compared for this many keypoints at a time, which then stay in the cache."""


@dataclass(frozen=True)
class NearestNeighbours:
    """The most similar keypoints in the other image, for each of N keypoints, the best first."""

    similarity: Tensor
    """(NEAREST_NEIGHBOURS, N), calibrated."""
    index: Tensor
    """(NEAREST_NEIGHBOURS, N)."""

    def take(self, count: int) -> "NearestNeighbours":
        return NearestNeighbours(self.similarity[:, :count], self.index[:, :count])


def strongest_similarity(selection: ViewSelection) -> Tensor:
    """The similarity between the two images' `SEARCHED_KEYPOINTS`."""
    return selection.similarity(slice(SEARCHED_KEYPOINTS), slice(SEARCHED_KEYPOINTS))


def nearest_neighbours(
    selection: ViewSelection, strongest: Tensor
) -> tuple[NearestNeighbours, NearestNeighbours]:
    """Those of a's keypoints and of b's. `strongest` is the pair's `strongest_similarity`."""
    strong, weak = slice(SEARCHED_KEYPOINTS), slice(SEARCHED_KEYPOINTS, None)
    tables = strongest.clone(), selection.similarity(weak, strong)
    parts = (highest(table, NEAREST_NEIGHBOURS) for table in tables)
    of_a = [torch.cat(part, dim=1) for part in zip(*parts, strict=True)]
    # On a CPU, multiplying again is faster than transposing `strongest`.
    of_b = highest(selection.similarity(strong, transposed=True), NEAREST_NEIGHBOURS)
    return NearestNeighbours(*of_a), NearestNeighbours(*of_b)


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
