"""Lowe's ratio test, made soft: how well two views match before their geometry is known."""

from collections.abc import Iterable

import torch
from torch import Tensor

from imc_pipeline.models.common.cpu_kernels import low_precision, row_maxima

GROUP = 32


def soft_ratio_test(a: Tensor, b: Tensor, views: list[list[int]]) -> Tensor:
    """(P, M): a soft ratio test of the nearest neighbour of each of b's keypoints, if it is mutual.

    `a` and `b` are (V, N, D) and (V, M, D) unit descriptors, and `views` lists P view pairs.
    The second neighbour is the best from another `GROUP` of keypoints, which is quick to find.
    """
    group = GROUP if a.shape[1] >= GROUP**2 / 4 else 1
    a = a[:, : a.shape[1] // group * group]
    if a.is_cpu:  # One view pair's similarities stay in the cache.
        in_a = {u: low_precision(a[u]) for u in {u for u, _ in views}}
        in_b = {v: low_precision(b[v]) for v in {v for _, v in views}}
        batches: Iterable[Tensor] = ((in_b[v] @ in_a[u].T)[None] for u, v in views)
    else:
        of_a, of_b = torch.tensor(views, device=a.device).T
        batches = [b[of_b].float() @ a[of_a].float().mT]
    found = [_two_nearest(similarity, group) for similarity in batches]
    best, second, mutual = (torch.cat(part).float() for part in zip(*found, strict=True))
    return (1 - (1 - best) / (1 - second).clamp(min=1e-6)).clamp(min=0) ** 3 * mutual


def _two_nearest(similarity: Tensor, group: int) -> tuple[Tensor, Tensor, Tensor]:
    """Of (P, M, N) similarities: each row's highest two values, and whether the first is also the
    highest of its column."""
    # Positive numbers are ordered as their bits are, and integers are compared faster.
    kind, (count, rows, columns) = similarity.dtype, similarity.shape
    keys = similarity.view(torch.int16) if kind == torch.bfloat16 else similarity
    best, nearest = (part.view(count, rows) for part in row_maxima(keys.flatten(0, 1)))
    mutual = keys.amax(dim=1).gather(1, nearest) == best
    groups = columns // group
    own = nearest[..., None] % groups + torch.arange(0, columns, groups, device=keys.device)
    second = keys.scatter_(2, own, 0).amax(dim=2)
    return best.view(kind), second.view(kind), mutual
