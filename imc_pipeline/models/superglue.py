"""SuperGlue (Sarlin et al. 2020), with Cartesian or DEGREE positions (section 4.3 of A2B).

This is both the released network, and the small one that guided matching follows.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from pydantic import NonNegativeInt, PositiveInt
from torch import Tensor, nn

from imc_pipeline.models.common.cpu_kernels import product
from imc_pipeline.models.common.keypoints import Keypoints
from imc_pipeline.models.common.layers import AttentionStack, check_heads, mlp
from imc_pipeline.models.common.sinkhorn import Assignment, sinkhorn
from imc_pipeline.models.degree import anchor_basis, degree_coordinates
from imc_pipeline.models.guided_matching.assignment import SparseAssignment
from imc_pipeline.models.guided_matching.candidates import strongest_similarity
from imc_pipeline.models.guided_matching.rounds import ANCHOR_THRESHOLD, GuidedMatching
from imc_pipeline.models.legacy.dense_rounds import DenseRoundResult, DenseRounds
from imc_pipeline.models.view_synthesis.selection import ViewSelection

ATTENDED_KEYPOINTS = 1024
"""A compact network attends to so many of the strongest keypoints, which is as many as it trains
on. So its attention costs in proportion to the budget, and not to its square."""
SINKHORN_KEYPOINTS, SINKHORN_KEYPOINTS_IF_EASY = 768, 512
"""Where guided rounds follow, attention and Sinkhorn match so many of the strongest keypoints."""
EASY_ANCHORS = 50
"""A pair with so many anchors is easy."""
GUIDANCE = 6.0
"""What guided cross-attention adds to its logits for each unit of calibrated similarity."""


@dataclass(frozen=True)
class SuperGlueConfig:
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
    """Rounds of guided matching after Sinkhorn."""
    compact: bool = True
    """Whether attention only corrects the descriptors' own similarity. Such a network learns
    quickly, and takes other descriptors too: it then attends to positions alone."""
    sinkhorn_iterations: PositiveInt = 12
    guided: bool = True
    """Whether a compact network sees similarities in place of descriptors. They guide its
    cross-attention, and its rounds choose a view for each keypoint."""
    overlap: bool = True
    """Whether guided matching also tells how likely the images are to overlap."""
    photometric: bool = True
    """Whether guided matching ends by checking each match against the photos' pixels."""

    def __post_init__(self) -> None:
        check_heads(self.width, self.heads)
        if not self.compact and self.width != self.descriptor_dim:
            raise ValueError("width must be the descriptor's size unless compact is true")


RELEASED_CONFIG = SuperGlueConfig(256, "", 256, 4, 9, (32, 64, 128, 256), 5, 0, False, 100, False)


class SuperGlue(nn.Module):
    def __init__(self, config: SuperGlueConfig) -> None:
        super().__init__()
        self.config, width = config, config.width
        self.guided = config.compact and config.guided
        embeds = config.compact and not self.guided
        self.embed = nn.Linear(config.descriptor_dim, width) if embeds else nn.Identity()
        self.cartesian = mlp(3, *config.cartesian, width) if config.cartesian else None
        systems = math.comb(config.basis, 3)
        # A compact network learns from scratch; any other must start out as it was without DEGREE.
        self.degree = (
            mlp(3 * systems, 64, width, start_at_zero=not config.compact) if systems else None
        )
        self.attention = AttentionStack(width, config.heads, config.depth)
        self.project = nn.Linear(width, width)
        self.sharpness = nn.Parameter(torch.tensor(2.0)) if config.compact else None
        self.dustbin = nn.Parameter(torch.tensor(2.0))
        self.rounds = (
            GuidedMatching(config.overlap, config.photometric)
            if config.rounds and self.guided
            else None
        )
        self.local = DenseRounds(config.rounds) if config.rounds and not self.guided else None

    def forward(
        self, selection: ViewSelection, anchors: tuple[Tensor, Tensor], rounds: int | None = None
    ) -> list[Assignment | DenseRoundResult | SparseAssignment]:
        """The Sinkhorn assignment, then that of each round; the last is the answer.

        `anchors` are (M, 2) ranked index pairs and their (M,) confidences. M may be 0. Without
        a number of `rounds`, a pair gets the config's, or fewer if it is easy.
        """
        hurry, rounds = rounds is None, self.config.rounds if rounds is None else rounds
        if self.rounds is not None and rounds:
            strongest = strongest_similarity(selection)
            count = (
                SINKHORN_KEYPOINTS_IF_EASY
                if len(anchors[0]) >= EASY_ANCHORS
                else SINKHORN_KEYPOINTS
            )
            first = self.assign(self.score(selection, anchors[0], strongest[:count, :count]))
            matched = first.mutual(ANCHOR_THRESHOLD)
            return [first, *self.rounds(selection, anchors, matched, rounds, strongest, hurry)]
        scores = self.score(
            selection, anchors[0], selection.similarity() if self.config.compact else None
        )
        if self.local is not None and rounds:
            return [
                *self.local.after(self.assign, selection.a, selection.b, scores, anchors, rounds)
            ]
        return [self.assign(scores)]

    def overlap_logits(self, results: Sequence[object]) -> list[Tensor]:
        """The logit of an overlap after each round among `results`; none if it was never learnt."""
        if self.rounds is None or self.rounds.overlap is None:
            return []
        logits = [r.overlap for r in results if isinstance(r, SparseAssignment)]
        return [x for x in logits if x is not None] or [self.rounds.overlap.without_anchors]

    def assign(self, scores: Tensor) -> Assignment:
        return sinkhorn(scores, self.dustbin, self.config.sinkhorn_iterations)

    def score(self, selection: ViewSelection, anchors: Tensor, similarity: Tensor | None) -> Tensor:
        """The (N, M) affinities: of as many keypoints as a compact network's `similarity` has."""
        a, b, (in_a, in_b) = selection.a, selection.b, selection.descriptors[0]
        basis = anchor_basis(a, b, anchors, self.config.basis) if self.degree else None
        if similarity is not None:
            a, b = a.take(slice(similarity.shape[0])), b.take(slice(similarity.shape[1]))
        states_a, states_b = self.encode(a, in_a), self.encode(b, in_b)
        if self.degree is not None and basis:
            in_a, in_b = degree_coordinates(a.scaled, b.scaled, *basis)
            states_a, states_b = states_a + self.degree(in_a), states_b + self.degree(in_b)
        bias = GUIDANCE * similarity if self.guided and similarity is not None else None
        states_a, states_b = self.attention(
            states_a, states_b, ATTENDED_KEYPOINTS if self.config.compact else None, bias
        )
        scores = product(self.project(states_a) / self.config.width**0.5, self.project(states_b))
        if similarity is None or self.sharpness is None:
            return scores
        return scores.addcmul_(similarity, self.sharpness.exp())

    def encode(self, keypoints: Keypoints, descriptors: Tensor) -> Tensor:
        """Each keypoint's first state: what it looks like and where in its image it is."""
        config = self.config
        states = keypoints.pixels.new_zeros(len(keypoints), config.width)
        if not config.compact or (keypoints.space == config.space and not self.guided):
            states = self.embed(descriptors)
        if self.cartesian is not None:
            strength = keypoints.ranks if config.compact else keypoints.scores
            states = states + self.cartesian(torch.column_stack([keypoints.centred, strength]))
        return states
