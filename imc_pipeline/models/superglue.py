"""SuperGlue (Sarlin et al. 2020), with Cartesian or DEGREE positions (section 4.4 of A2B)."""

import math
from dataclasses import dataclass

import torch
from pydantic import NonNegativeInt, PositiveInt
from torch import Tensor, nn

from imc_pipeline.models.degree import anchor_basis, degree_coordinates
from imc_pipeline.models.layers import AttentionStack, Keypoints, calibrated, check_heads, mlp
from imc_pipeline.models.local_systems import ANCHOR_THRESHOLD, Candidates, LocalRounds
from imc_pipeline.models.products import product
from imc_pipeline.models.sinkhorn import Assignment, sinkhorn

SOURCES = 1024
"""A compact network attends to so many of the strongest keypoints, which is as many as it trains
on. So its attention costs in proportion to the budget, and not to its square."""
CORE = 2048
"""So many of the strongest keypoints are matched first. Weaker ones are too often wrong to anchor
each other, so they join in `LATE_ROUNDS` further rounds, anchored on the core's matches."""
LATE_ROUNDS = 2


@dataclass(frozen=True)
class SuperGlueShape:
    """The network's size and parts. The defaults are those of the shipped weights."""

    descriptor_dim: int = 128
    space: str = ""
    """The descriptors that a compact network was trained on."""
    width: PositiveInt = 64
    heads: PositiveInt = 2
    depth: NonNegativeInt = 2
    """Pairs of self- and cross-attention layers."""
    cartesian: tuple[PositiveInt, ...] = (32, 64)
    """The hidden widths of the Cartesian position encoder; empty for none."""
    basis: NonNegativeInt = 5
    """K, the anchors of the DEGREE position encoder; 0 for none."""
    rounds: NonNegativeInt = 3
    """Rounds of local anchor systems after Sinkhorn."""
    compact: bool = True
    """Whether attention only corrects the descriptors' own similarity. Such a network learns
    quickly, and takes other descriptors too: it then attends to positions alone."""
    sinkhorn_iterations: PositiveInt = 12

    def __post_init__(self) -> None:
        check_heads(self.width, self.heads)
        if not self.compact and self.width != self.descriptor_dim:
            raise ValueError("width must be the descriptor's size unless compact is true")


RELEASED_SHAPE = SuperGlueShape(256, "", 256, 4, 9, (32, 64, 128, 256), 5, 0, False, 100)


class SuperGlue(nn.Module):
    def __init__(self, shape: SuperGlueShape) -> None:
        super().__init__()
        self.shape, width = shape, shape.width
        self.embed = nn.Linear(shape.descriptor_dim, width) if shape.compact else nn.Identity()
        self.cartesian = mlp(3, *shape.cartesian, width) if shape.cartesian else None
        systems = math.comb(shape.basis, 3)
        # A compact network learns from scratch; any other must start out as it was without DEGREE.
        self.degree = (
            mlp(3 * systems, 64, width, start_at_zero=not shape.compact) if systems else None
        )
        self.attention = AttentionStack(width, shape.heads, shape.depth)
        self.project = nn.Linear(width, width)
        self.sharpness = nn.Parameter(torch.tensor(2.0)) if shape.compact else None
        self.dustbin = nn.Parameter(torch.tensor(2.0))
        self.local = LocalRounds(shape.rounds) if shape.rounds else None

    def forward(
        self, a: Keypoints, b: Keypoints, anchors: tuple[Tensor, Tensor], rounds: int | None = None
    ) -> list[Assignment | Candidates]:
        """The Sinkhorn assignment, then that of each round; the last is the answer.

        `anchors` are (M, 2) ranked index pairs and their (M,) confidences. M may be 0.
        """
        scores = self.score(a, b, anchors[0])
        rounds = self.shape.rounds if rounds is None else rounds
        if self.local is None or rounds == 0:
            return [sinkhorn(scores, self.dustbin, self.shape.sinkhorn_iterations)]
        if max(len(a), len(b)) <= CORE:
            early = [sinkhorn(scores, self.dustbin, self.shape.sinkhorn_iterations)]
            numbers = range(rounds)
        else:
            inside = (anchors[0] < CORE).all(dim=1)
            cores = a.take(slice(CORE)), b.take(slice(CORE))
            early = self(*cores, (anchors[0][inside], anchors[1][inside]), rounds)
            numbers = range(rounds, rounds + LATE_ROUNDS)
        first = early[-1].mutual(ANCHOR_THRESHOLD)
        return [*early, *self.local(a, b, scores, anchors, first, numbers)]

    def score(self, a: Keypoints, b: Keypoints, anchors: Tensor) -> Tensor:
        """The (N, M) affinities of the two images' keypoints."""
        states_a, states_b = self.encode(a), self.encode(b)
        if self.degree is not None and (basis := anchor_basis(a, b, anchors, self.shape.basis)):
            in_a, in_b = degree_coordinates(a.scaled, b.scaled, *basis)
            states_a, states_b = states_a + self.degree(in_a), states_b + self.degree(in_b)
        states_a, states_b = self.attention(
            states_a, states_b, SOURCES if self.shape.compact else None
        )
        left, right = self.project(states_a) / self.shape.width**0.5, self.project(states_b)
        if self.sharpness is not None:
            plain_left, plain_right = calibrated(a.descriptors, b.descriptors)
            left = torch.cat([left, plain_left * self.sharpness.exp()], dim=1)
            right = torch.cat([right, plain_right], dim=1)
        return product(left, right)

    def encode(self, keypoints: Keypoints) -> Tensor:
        """Each keypoint's first state: what it looks like and where in its image it is."""
        shape = self.shape
        states = keypoints.pixels.new_zeros(len(keypoints), shape.width)
        if not shape.compact or keypoints.space == shape.space:
            states = self.embed(keypoints.descriptors)
        if self.cartesian is not None:
            strength = keypoints.ranks if shape.compact else keypoints.scores
            states = states + self.cartesian(torch.column_stack([keypoints.centred, strength]))
        return states
