"""The position prior: where each keypoint should lie in the other image.

Five global anchors locate a keypoint only roughly in a scene with depth. Here every anchor has a
local affine transform of its own, and a small network learns how far to trust what each predicts.
Tables have their keypoints along the last axis, and hidden states their channels.
"""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from imc_pipeline.models.common.layers import mlp
from imc_pipeline.models.common.local_affine import nearest

NEAREST_ANCHORS = 8
"""S, the number of anchors whose transforms predict each keypoint."""


@dataclass(frozen=True)
class AnchorTransforms:
    """The local affine transforms of M anchors, from one image to the other."""

    index: Tensor
    """(M,): the keypoint that each anchor is."""
    targets: Tensor
    """(M, 2): where it lies in the other image."""
    linear: Tensor
    """(M, 2, 2): takes offsets from the anchor to offsets from its target."""
    weights: Tensor
    """(M,) confidences."""
    states: Tensor
    """(M, width): the network's encoding of each anchor."""


@dataclass(frozen=True)
class PositionPrior:
    """For each of N keypoints, a mixture of S heavy-tailed densities over `scaled` positions."""

    centres: Tensor
    """(2, S, N)."""
    precisions: Tensor
    """(S, N)."""
    peaks: Tensor
    """(S, N): the density at each centre."""
    anchor: Tensor
    """(N,): the anchor whose prediction is likeliest."""
    likeliest: Tensor
    """(N, 2): that prediction."""
    summary: Tensor
    """(N, width): the network's encoding of the keypoint's neighbourhood."""

    def take(self, count: int) -> "PositionPrior":
        """Of the first `count` keypoints."""
        tables = (table[..., :count] for table in (self.centres, self.precisions, self.peaks))
        rows = (row[:count] for row in (self.anchor, self.likeliest, self.summary))
        return PositionPrior(*tables, *rows)

    def log_density(self, positions: Tensor) -> Tensor:
        """The (K, N) log-densities at each keypoint's (2, K, N) `positions`."""
        x, y = self.centres[:, :, None] - positions[:, None]
        tails = 1 + (x * x + y * y) * self.precisions[:, None]
        return ((self.peaks[:, None] / tails.square()).sum(dim=0) + 1e-8).log()


class PositionPredictor(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.geometry = nn.Linear(4, width, bias=False)
        self.decode = nn.Linear(width, 2)
        self.summarise = mlp(width + 2, 2 * width, width)

    def forward(self, points: Tensor, anchors: AnchorTransforms) -> PositionPrior:
        origins = points[anchors.index]
        near = nearest(points, origins, NEAREST_ANCHORS).T.contiguous()
        table = torch.cat([origins, anchors.targets, anchors.linear.flatten(1)], dim=1)
        origin, target, *rows = lookup(table.T, near).split(2)
        offsets = points.T[:, None] - origin
        centres = target + torch.stack([(row * offsets).sum(dim=0) for row in rows])
        # A keypoint's own match must not vouch for itself.
        own = anchors.index[near] == torch.arange(len(points), device=points.device)
        trust = anchors.weights[near] * ~own
        x, y = centres[:, :, None] - centres[:, None]
        apart = x * x + y * y
        agreement = [(trust / (1 + apart / scale**2)).mean(dim=1) * 2 for scale in (3, 15)]
        log_distance = (offsets.square().sum(dim=0) + 4).log() / 2 - 3
        inputs = torch.stack(
            [log_distance, log_distance - log_distance.mean(dim=0), *agreement], dim=-1
        )

        states = anchors.states.index_select(0, near.flatten()).view(*near.shape, -1)
        hidden = self.geometry(inputs).add_(states).relu_()
        weights, spreads = self.decode(hidden).permute(2, 0, 1).contiguous()
        weights = (weights - log_distance).masked_fill(own, -30).softmax(dim=0)
        precisions = (-2 * (spreads + 1 + log_distance / 2).clamp(-0.5, 6)).exp()
        peaks = weights * precisions
        certainty = torch.stack([peaks.sum(dim=0).log() / 4 + 1, log_distance.mean(dim=0)], dim=1)
        summary = self.summarise(
            torch.cat([(weights[..., None] * hidden).sum(dim=0), certainty], 1)
        )
        best = (weights * peaks).max(dim=0, keepdim=True).indices
        likeliest = centres.gather(1, best.expand(2, 1, -1))[:, 0].T
        return PositionPrior(
            centres, precisions, peaks, near.gather(0, best)[0], likeliest, summary
        )


def lookup(table: Tensor, index: Tensor) -> Tensor:
    """`table[:, index]` of a (C, M) table, several times faster."""
    flat = index.reshape(1, -1).expand(len(table), -1)
    return table.contiguous().gather(1, flat).view(len(table), *index.shape)
