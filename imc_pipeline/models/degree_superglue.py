"""DEGREE+SuperGlue (section 4.3 of A2B): one pass of attention over all keypoints' descriptors.

As in LightGlue (Lindenberger et al. 2023), every layer predicts the assignment, by a dual softmax
in place of Sinkhorn's iterations. That assignment is also the layer's cross-attention.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import torch
from pydantic import NonNegativeInt, PositiveInt
from torch import Tensor, nn
from torch.nn import functional as F

from imc_pipeline.models.common.keypoints import Keypoints
from imc_pipeline.models.common.layers import check_heads, mlp
from imc_pipeline.models.common.overlap import OverlapHead
from imc_pipeline.models.common.sinkhorn import Assignment
from imc_pipeline.models.degree import aligned_positions, anchor_basis, degree_coordinates
from imc_pipeline.models.displacement_attention.fourier import BANDS
from imc_pipeline.models.displacement_attention.layers import (
    CrossAttention,
    DualSoftmax,
    MatchScores,
    PairLayout,
    SelfAttention,
)
from imc_pipeline.models.displacement_attention.local_degree import LocalDegree
from imc_pipeline.models.view_synthesis.selection import ViewSelection


@dataclass(frozen=True)
class DegreeSuperGlueConfig:
    """The network's size and parts. The defaults are those of the shipped weights."""

    descriptor_dim: int = 128
    space: str = ""
    """The descriptors that it was trained on. Of any others, it sees only the similarity."""
    width: PositiveInt = 128
    heads: PositiveInt = 2
    depth: PositiveInt = 5
    """The number of pairs of a cross-attention and a self-attention layer."""
    basis: NonNegativeInt = 5
    """K, the anchors of DEGREE's coordinates. With 0, it uses no anchors."""
    local: bool = True
    """Whether every layer also places each keypoint in a local basis of its own."""

    def __post_init__(self) -> None:
        check_heads(self.width, self.heads)
        if BANDS % self.heads:
            raise ValueError(f"heads must divide {BANDS}")


@dataclass(frozen=True)
class Prediction:
    """What the network believes after one of its layers."""

    choices: DualSoftmax
    states: Tensor
    """(N + M, width)."""

    @property
    def assignment(self) -> Assignment:
        scores = self.choices.scores
        rows, columns = (-self.choices.partitions.log() / 2).split(list(scores.shape))
        return Assignment(scores, scores.new_zeros(()), F.pad(rows, (0, 1)), F.pad(columns, (0, 1)))


class DegreeSuperGlue(nn.Module):
    kind = "degree-superglue"

    def __init__(self, config: DegreeSuperGlueConfig) -> None:
        super().__init__()
        self.config, width, depth = config, config.width, config.depth
        self.embed = nn.Linear(config.descriptor_dim, width)
        self.cartesian = mlp(3, 64, width)
        triangles = math.comb(config.basis, 3)
        self.degree = mlp(3 * triangles, 64, width) if triangles else None
        self.scores = nn.ModuleList(MatchScores(width) for _ in range(depth + 1))
        self.across = nn.ModuleList(CrossAttention(width) for _ in range(depth))
        self.within = nn.ModuleList(SelfAttention(width, config.heads) for _ in range(depth))
        self.local = nn.ModuleList(LocalDegree(width) for _ in range(depth * config.local))
        self.overlap = OverlapHead(width)

    def forward(
        self, selection: ViewSelection, anchors: tuple[Tensor, Tensor]
    ) -> Iterator[Prediction]:
        """The prediction of each layer in turn; the last is the answer.

        `anchors` are (M, 2) ranked index pairs and their (M,) confidences. M may be 0.
        """
        a, b, (in_a, in_b) = selection.a, selection.b, selection.descriptors[0]
        states = torch.cat([self.encode(a, in_a), self.encode(b, in_b)])
        with torch.autocast(states.device.type, enabled=False):
            pairs, confidence = anchors if self.degree else (anchors[0][:0], anchors[1][:0])
            positions = aligned_positions(a, b, pairs, confidence)
            basis = anchor_basis(a, b, pairs, self.config.basis) if self.degree else None
            similarity = selection.similarity()
        if self.degree is not None and basis:
            states = states + self.degree(torch.cat(degree_coordinates(a.scaled, b.scaled, *basis)))
        layout = PairLayout.of(*positions, similarity.to(states.dtype))

        states, votes, prior = states.float(), None, None
        for layer in range(self.config.depth):
            choices = self.scores[layer](states, votes, prior, layout)
            yield Prediction(choices, states)
            states, votes = self.within[layer](*self.across[layer](states, choices, layout), layout)
            if self.config.local:
                states, prior = self.local[layer](states, layout.points, choices.best(), len(a))
        yield Prediction(self.scores[-1](states, votes, prior, layout), states)

    def encode(self, keypoints: Keypoints, descriptors: Tensor) -> Tensor:
        """Each keypoint's first state: what it looks like, and where in its image it is."""
        states = self.cartesian(2 * torch.column_stack([keypoints.centred, keypoints.ranks - 0.5]))
        if keypoints.space != self.config.space:
            return states
        return states + self.embed(descriptors * math.sqrt(descriptors.shape[1])) / 2

    def overlap_logit(self, final: Prediction) -> Tensor:
        """The logit that the two images show the same thing at all."""
        counts, matched = list(final.choices.scores.shape), 1 - 1 / final.choices.partitions
        return self.overlap(final.states.split(counts), matched.split(counts))
