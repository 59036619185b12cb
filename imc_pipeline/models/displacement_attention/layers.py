"""The layers. States are (N + M, width): the keypoints of image a, then those of image b."""

import math
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from imc_pipeline.models.common.cpu_kernels import Linear, product, row_maxima
from imc_pipeline.models.common.exact import squared_distances
from imc_pipeline.models.common.layers import mlp
from imc_pipeline.models.displacement_attention.fourier import (
    BANDS,
    FREQUENCIES,
    agreement,
    fourier_features,
    negated,
    shifted,
)
from imc_pipeline.models.displacement_attention.local_degree import LocalPrior

ATTENDED_KEYPOINTS = 2048
"""Self-attention listens to so many of the strongest keypoints, the most that training sees."""
NEARBY = 20.0
"""In thousandths of the image. Self-attention takes keypoints within this to be equally near."""
SCORE_RANGE = -40.0, 60.0
"""Scores stay where their exponentials neither overflow nor turn into slow denormal numbers."""


@dataclass(frozen=True)
class PairLayout:
    """What every layer reads of a pair, and none changes."""

    counts: list[int]
    """N and M."""
    similarity: Tensor
    """(N, M): the descriptors' calibrated similarity."""
    points: Tensor
    """(N + M, 2), in thousandths of the image."""
    positions: Tensor
    """(N + M, F, 2): their Fourier features."""
    log_distances: list[Tensor]
    """For each image, from each of its keypoints to each of those that it attends to."""

    @classmethod
    def of(cls, a: Tensor, b: Tensor, similarity: Tensor) -> Self:
        """From (N, 2) and (M, 2) positions. The large tables take the similarity's precision."""
        distances = [_log_distances(points).to(similarity.dtype) for points in (a, b)]
        points = torch.cat([a, b])
        return cls([len(a), len(b)], similarity, points, fourier_features(points), distances)


@dataclass(frozen=True)
class DualSoftmax:
    """Each keypoint chooses one of the other image, or a dustbin whose score is 0."""

    scores: Tensor
    """(N, M)."""
    odds: Tensor
    """(N, M): their exponentials."""
    partitions: Tensor
    """(N + M,): the sum of each keypoint's odds, with the dustbin's."""

    @classmethod
    def of(cls, scores: Tensor) -> Self:
        odds = scores.exp()
        return cls(scores, odds, 1 + torch.cat([odds.sum(dim=1), odds.sum(dim=0)]).float())

    @torch.no_grad()
    def best(self) -> tuple[Tensor, Tensor]:
        """Each keypoint's likeliest match, and the logarithm of the chance that both choose it."""
        count, logs = len(self.scores), self.partitions.log()
        from_a, in_b = row_maxima(self.scores)
        from_b, in_a = row_maxima(self.scores.T.contiguous())  # Far faster than by columns.
        partners = torch.cat([count + in_b, in_a])
        scores = torch.cat([from_a, from_b]).float()
        return partners, (2 * scores - logs - logs[partners]).clamp(max=0)

    def gather(self, values: Tensor) -> Tensor:
        """Each keypoint's sum of the other image's (N + M, C) values, weighted by probability.

        A match's probability is the geometric mean of the two keypoints' choices of each other.
        """
        scale = self.partitions.rsqrt()[:, None]
        in_a, in_b = (values * scale).to(self.odds.dtype).split(list(self.odds.shape))
        return torch.cat([product(self.odds, in_b.T), product(in_a.T, self.odds.T).T]) * scale


class MatchScores(nn.Module):
    """Scores every match by similarity, by the two states, and by where both expect it."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.norm = nn.LayerNorm(width)
        self.content, self.gains = Linear(width, width // 2), nn.Linear(width, BANDS + 1)
        nn.init.zeros_(self.gains.weight)
        self.log_sharpness = nn.Parameter(torch.tensor(2.0))

    def forward(
        self, states: Tensor, votes: Tensor | None, prior: LocalPrior | None, layout: PairLayout
    ) -> DualSoftmax:
        """`votes` has the (N + M, F, 2) displacements of each keypoint's neighbours."""
        states = self.norm(states)
        content = self.content(states) * self.content.out_features**-0.25
        matchability, gains = self.gains(states).float().split([1, BANDS], dim=1)
        # What a keypoint seeks is multiplied by what a keypoint of the other image offers.
        seeks, offers = [matchability - 1], [torch.ones_like(matchability)]
        if votes is not None:
            expected = shifted(votes, layout.positions).view(len(states), BANDS, -1)
            seeks.append((expected * (F.softplus(gains) * 4 / FREQUENCIES)[..., None]).flatten(1))
            offers.append(layout.positions.flatten(1))
        count, kind = layout.counts[0], layout.similarity.dtype
        left = torch.cat([part[:count].to(kind) for part in (content, *seeks, *offers)], dim=1)
        right = torch.cat([part[count:].to(kind) for part in (content, *offers, *seeks)], dim=1)
        scores = product(left, right).addcmul_(layout.similarity, self.log_sharpness.exp().to(kind))
        if prior is not None:
            with torch.autocast(states.device.type, enabled=False):
                scores += prior.scores(count).to(kind)
        return DualSoftmax.of(scores.clamp_(*SCORE_RANGE))


class CrossAttention(nn.Module):
    """Tells each keypoint the state and the displacement of its likely matches."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.norm, self.value = nn.LayerNorm(width), Linear(width, width // 2)
        inputs = width + width // 2 + BANDS + 2
        self.update = mlp(inputs, 2 * width, width, start_at_zero=True)

    def forward(
        self, states: Tensor, weights: DualSoftmax, layout: PairLayout
    ) -> tuple[Tensor, Tensor, Tensor]:
        """The new states, the (N + M, F, 2) displacements, and the (N + M, 1) chance of a match."""
        normed = self.norm(states)
        values = [self.value(normed), layout.positions.flatten(1), torch.ones_like(states[:, :1])]
        gathered = weights.gather(torch.cat(values, dim=1))
        message, targets, matched = gathered.split([value.shape[1] for value in values], dim=1)
        targets = targets.contiguous().view_as(layout.positions)
        displacements = shifted(targets, negated(layout.positions))
        focus = agreement(targets, targets) / (matched.square() + 0.01)
        evidence = [2 * focus, 2 * matched, weights.partitions.log()[:, None] / 4]
        states = states + self.update(torch.cat([normed, message, *evidence], dim=1))
        return states, displacements, matched


class SelfAttention(nn.Module):
    """Tells each keypoint the states of its neighbours, and their vote on its displacement.

    Each head averages its own share of the frequencies, since a low one suits a wide neighbourhood.
    A head's weights fall with a power of the distance, which each keypoint chooses.
    """

    def __init__(self, width: int, heads: int) -> None:
        super().__init__()
        self.heads, self.norm = heads, nn.LayerNorm(width)
        self.query, self.key, self.value = (Linear(width, width) for _ in range(3))
        self.falloff = nn.Linear(width, heads)
        self.update = mlp(2 * width + 2 * BANDS + heads, 2 * width, width, start_at_zero=True)

    def forward(
        self, states: Tensor, displacements: Tensor, matched: Tensor, layout: PairLayout
    ) -> tuple[Tensor, Tensor]:
        """The new states, and the (N + M, F, 2) votes."""
        normed, kind = self.norm(states), layout.similarity.dtype
        per_head = states.shape[1] // self.heads
        parts = [
            part.to(kind).reshape(len(states), self.heads, -1)
            for part in (self.value(normed), displacements, matched.expand(-1, self.heads))
        ]
        inputs = (
            (self.query(normed) / math.sqrt(per_head)).view(len(states), self.heads, -1),
            self.key(normed).view(len(states), self.heads, -1),
            torch.cat(parts, dim=2),
            -F.softplus(self.falloff(normed) + 1)[..., None].to(kind),
        )
        by_image = zip(*(x.split(layout.counts) for x in inputs), layout.log_distances, strict=True)
        gathered = torch.cat([_attend(*image) for image in by_image]).float()
        message, votes, voters = gathered.split([part.shape[2] for part in parts], dim=2)
        votes = (votes / (voters + 0.02)).reshape_as(displacements)
        support = agreement(votes, displacements) / (matched + 0.1)
        evidence = [3 * agreement(votes, votes), 3 * support, (voters[..., 0] + 0.02).log() + 1]
        states = states + self.update(torch.cat([normed, message.flatten(1), *evidence], dim=1))
        return states, votes


def _attend(
    query: Tensor, key: Tensor, value: Tensor, falloff: Tensor, log_distances: Tensor
) -> Tensor:
    """Attention within one image, on (N, heads, C) tensors.

    PyTorch's fused attention takes twice as long on a CPU in bfloat16.
    """
    attended, messages = slice(ATTENDED_KEYPOINTS), []
    heads = (x.unbind(dim=1) for x in (query, key[attended], value[attended], falloff))
    for queries, keys, values, slopes in zip(*heads, strict=True):
        logits = product(queries, keys).addcmul_(log_distances, slopes)
        logits.diagonal().detach().fill_(-100)  # A keypoint's own match must not vouch for itself.
        messages.append(product(logits.softmax(dim=1), values.T))
    return torch.stack(messages, dim=1)


def _log_distances(points: Tensor) -> Tensor:
    points = points / NEARBY
    return squared_distances(points, points[:ATTENDED_KEYPOINTS]).add_(1).log_()
