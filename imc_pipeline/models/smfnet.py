"""SMFNet, the seed matching and filtering network (section 3 of A2B)."""

from dataclasses import dataclass
from functools import cached_property

import torch
from pydantic import NonNegativeInt, PositiveInt
from torch import Tensor, nn
from torch.nn import functional as F

from imc_pipeline.models.common.consensus import AttentiveResidualBlock, NeighbourMiningBlock
from imc_pipeline.models.common.cpu_kernels import highest, product
from imc_pipeline.models.common.keypoints import Keypoints
from imc_pipeline.models.common.layers import AttentionStack, check_heads, mlp
from imc_pipeline.models.common.local_affine import (
    NEIGHBOURS,
    fit_local_affines,
    nearest,
    neighbours_of,
)
from imc_pipeline.models.common.sinkhorn import Assignment, sinkhorn
from imc_pipeline.models.view_synthesis.search import ViewSearch
from imc_pipeline.models.view_synthesis.selection import ViewSelection

NMS_RADIUS = 4
SIMILAR, CROWDED = 0.85, 0.88
"""The repetition filter's two thresholds, on descriptors less the image's mean descriptor."""
MAX_KEYPOINTS = 1024
"""Half as many serve most easy pairs, but leave the anchors too sparse among repeated arches."""
COARSE_THRESHOLD = 0.05
MIN_CONFIDENCE = 0.2
"""Low, since the pairs that need anchors most have only doubtful ones."""
ENOUGH = 15.0
"""A pair whose anchors' confidences add up to less gets the thorough search for views."""


@dataclass(frozen=True)
class SMFNetConfig:
    descriptor_dim: int = 128
    space: str = ""
    """The descriptors that attention was trained on. Others skip it."""
    width: PositiveInt = 64
    heads: PositiveInt = 1
    depth: NonNegativeInt = 3
    groups: NonNegativeInt = 2
    """The fine stage has so many groups of NM-blocks and AR-blocks."""
    nm_blocks: NonNegativeInt = 1
    ar_blocks: NonNegativeInt = 2
    guided: bool = True
    """Whether the coarse stage goes by the views' similarity alone. The paper's also attends to
    the descriptors, in `depth` pairs of layers, which ties it to one extractor."""

    def __post_init__(self) -> None:
        check_heads(self.width, self.heads)


@dataclass(frozen=True)
class Seeds:
    """What SMFNet makes of a pair."""

    kept: tuple[Tensor, Tensor]
    """The keypoints of each image that passed the filters."""
    coarse: Assignment
    """Between the kept keypoints."""
    pairs: Tensor
    """(M, 2) initial correspondences, as indices of all the keypoints."""
    logits: Tensor
    """(M,) that each is right."""

    @cached_property
    def support(self) -> float:
        """How many of the pairs are expected to be right."""
        return float(self.logits.detach().sigmoid().sum())

    def ranking(self) -> Tensor:
        """The indices of the probable pairs, most confident first."""
        logits, order = self.logits.detach().sort(descending=True, stable=True)
        return order[: int((logits.sigmoid() > MIN_CONFIDENCE).sum())]

    def ranked(self) -> tuple[Tensor, Tensor]:
        """Those pairs, and their confidences."""
        order = self.ranking()
        return self.pairs[order], self.logits.detach()[order].sigmoid()


class SMFNet(nn.Module):
    def __init__(self, config: SMFNetConfig) -> None:
        super().__init__()
        self.config, width = config, config.width
        self.guided = config.guided
        if not self.guided:
            self.embed = nn.Linear(config.descriptor_dim, width)
            self.attention = AttentionStack(width, config.heads, config.depth)
            self.project = nn.Linear(width, width)
        self.sharpness = nn.Parameter(torch.tensor(2.0))
        self.dustbin = nn.Parameter(torch.tensor(2.0))
        self.lift = mlp(13, width, width)
        group = [NeighbourMiningBlock] * config.nm_blocks + [
            AttentiveResidualBlock
        ] * config.ar_blocks
        self.blocks = nn.ModuleList(block(width) for block in group * config.groups)
        self.classify = nn.Linear(width, 1)

    def find_seeds(
        self, a: Keypoints, b: Keypoints, kept: tuple[Tensor, Tensor] | None = None
    ) -> Seeds:
        """Match in the views of a quick search, or in those of a thorough one if they give more.

        `kept` is each image's `distinctive`, if the caller has it from another pair.
        """
        kept, search = kept or (distinctive(a), distinctive(b)), ViewSearch(a, b)
        quick = ViewSelection(a, b, search.quick()).derotated()
        seeds = self(quick, kept)
        if seeds.support >= ENOUGH or (chosen := search.thorough()) == quick.chosen:
            return seeds
        thorough = ViewSelection(a, b, chosen).derotated()
        return max(seeds, self(thorough, kept), key=lambda found: found.support)

    def forward(self, selection: ViewSelection, kept: tuple[Tensor, Tensor]) -> Seeds:
        kept_a, kept_b = kept
        selection = selection.take(kept_a, kept_b)
        coarse = self.match_coarsely(selection)
        pairs, _ = coarse.mutual(COARSE_THRESHOLD)
        if len(pairs) < 3:
            pairs, logits = pairs[:0], coarse.scores.new_zeros(0)
        else:
            logits = self.filter_finely(selection, coarse, pairs)
        pairs = torch.stack([kept_a[pairs[:, 0]], kept_b[pairs[:, 1]]], dim=1)
        return Seeds((kept_a, kept_b), coarse, pairs, logits)

    def match_coarsely(self, selection: ViewSelection) -> Assignment:
        """Equations 1 and 2: attention without positions, then Sinkhorn with a dustbin."""
        scores = selection.similarity() * self.sharpness.exp()
        if not self.guided and selection.a.space == self.config.space:
            phi_a, phi_b = self.attention(*map(self.embed, selection.descriptors[0]))
            scores = scores.addmm(
                self.project(phi_a), self.project(phi_b).T, alpha=self.config.width**-0.5
            )
        return sinkhorn(scores, self.dustbin, iterations=50, tolerance=0.02)

    def filter_finely(self, selection: ViewSelection, coarse: Assignment, pairs: Tensor) -> Tensor:
        """The logit that each initial correspondence is right, from its neighbours' consensus."""
        a, b, (i, j) = selection.a, selection.b, pairs.unbind(dim=1)
        at_a, at_b = a.scaled[i], b.scaled[j]
        with torch.no_grad():
            probability, score = coarse.log_probability(pairs).exp(), coarse.scores[i, j]
            rivals = (
                coarse.scores.index_select(0, i).logsumexp(dim=1),
                coarse.scores.index_select(1, j).logsumexp(dim=0),
            )
            margins = [-(rival - score + 0.01).log() / 2 for rival in rivals]
            evidence = [
                probability,
                (score - coarse.dustbin) / 4,
                *margins,
                a.ranks[i] * b.ranks[j],
            ]
            neighbours = neighbours_of(at_a, at_b, NEIGHBOURS)
            start = (
                selection.expected_transforms(i, j) if len(selection.view_pairs.views) > 1 else None
            )
            affines = fit_local_affines(
                at_a, at_b, probability, neighbours, "scale" if start is None else start
            )
        inputs = [a.centred[i], b.centred[j], torch.stack(evidence, dim=1), affines.quality]
        states = self.lift(torch.cat(inputs, dim=1))
        for block in self.blocks:
            mines = isinstance(block, NeighbourMiningBlock)
            states = block(states, at_a, at_b, affines.linear) if mines else block(states)
        return self.classify(states)[:, 0]


def distinctive(keypoints: Keypoints) -> Tensor:
    """The indices of the strongest keypoints that pass NMS and the repetition filter."""
    pixels = keypoints.pixels[: 2 * MAX_KEYPOINTS]
    order = torch.arange(len(pixels), device=pixels.device)
    near = nearest(pixels, pixels, 5)
    close = (pixels[near] - pixels[:, None]).norm(dim=-1) <= NMS_RADIUS
    order = order[~(close & (near < order[:, None])).any(dim=1)]
    if len(order) > 6:
        descriptors = keypoints.descriptors[order]
        centred = F.normalize(descriptors - descriptors.mean(dim=0), dim=1)
        first, *_, sixth = highest(product(centred, centred).fill_diagonal_(-1), 6)[0]
        repeated = (first > SIMILAR) & (sixth > CROWDED * first)
        order = order[~repeated | repeated.all()]
    return order[:MAX_KEYPOINTS]
