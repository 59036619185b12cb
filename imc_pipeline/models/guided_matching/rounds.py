"""Rounds of guided matching, each anchored on the matches of the one before.

The anchors' local affine transforms tell where each keypoint should lie in the other image, and in
which synthetic views it should look the same. The network sees similarities but no descriptor, so
it serves every extractor.
"""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor, nn

from imc_pipeline.models.common.cpu_kernels import highest
from imc_pipeline.models.common.layers import mlp
from imc_pipeline.models.common.local_affine import (
    NEIGHBOURS,
    fit_local_affines,
    inverse,
    neighbours_of,
)
from imc_pipeline.models.guided_matching.assignment import (
    CheckedMatches,
    RoundMatches,
    SparseAssignment,
)
from imc_pipeline.models.guided_matching.candidates import (
    NearestNeighbours,
    nearest_neighbours,
    strongest_similarity,
)
from imc_pipeline.models.guided_matching.epipolar_prior import EpipolarPrior
from imc_pipeline.models.guided_matching.overlap import RoundOverlap
from imc_pipeline.models.guided_matching.photometric_check import PhotometricCheck
from imc_pipeline.models.guided_matching.position_prior import (
    AnchorTransforms,
    PositionPredictor,
    PositionPrior,
)
from imc_pipeline.models.guided_matching.scorer import CandidateScorer
from imc_pipeline.models.guided_matching.scorer_inputs import ImageState
from imc_pipeline.models.view_synthesis.selection import ViewSelection

WIDTH = 32
EARLY_KEYPOINTS = 2048
"""This many of the strongest keypoints are matched first. Weaker ones are too often wrong to anchor
each other, so they join in `LATE_ROUNDS` further rounds, anchored on the early matches. The seeds,
the first matches and the nearest neighbours all lie among the early keypoints."""
LATE_ROUNDS = 2
FAIR_MATCHES, EASY_MATCHES = 60, 120
"""With the first number of first matches, a pair's first round needs only the `SEARCHED_KEYPOINTS`.
With the second, one more round after that is enough: a third adds little to the pose."""
ANCHOR_THRESHOLD = 0.1
"""A match must be more confident than this to anchor the next round."""
CHECKED_THRESHOLD = 0.02
"""Less confident matches are nearly all wrong, and would spoil the check of their neighbours."""
MIN_ANCHORS = 4
MAX_ANCHORS = 1000
"""More anchors cost time, and lie too close together to tell more."""
HOPELESS = -2.5
"""The rounds stop once the logit of an overlap falls below this, which is a chance of 8%."""

Neighbours = tuple[NearestNeighbours, ...]
"""Those of image a and of image b."""


@dataclass(frozen=True)
class Priors:
    """What a set of matches tells of all the keypoints."""

    positions: tuple[PositionPrior, PositionPrior]
    linear: Tensor
    """(M, 2, 2): each anchor's local affine transform from a to b."""
    epipolar: EpipolarPrior


class GuidedMatching(nn.Module):
    """All rounds share their weights, so that there may be any number of them."""

    def __init__(self, overlap: bool, photometric: bool) -> None:
        super().__init__()
        # Checkpoints fix these four names.
        self.origins = nn.Parameter(0.3 * torch.randn(2, WIDTH))
        self.assess = mlp(WIDTH + 11, 2 * WIDTH, WIDTH)
        self.forecaster, self.judge = PositionPredictor(WIDTH), CandidateScorer(WIDTH)
        self.overlap = RoundOverlap(WIDTH) if overlap else None
        self.check = PhotometricCheck(WIDTH) if photometric else None

    def forward(
        self,
        selection: ViewSelection,
        seeds: tuple[Tensor, Tensor],
        first: tuple[Tensor, Tensor],
        count: int,
        strongest: Tensor | None = None,
        hurry: bool = False,
    ) -> list[SparseAssignment]:
        """Run `count` rounds from SMFNet's `seeds` and the `first` matches, while anchors last.

        Both are (M, 2) index pairs with (M,) confidences. `strongest` is the pair's
        `strongest_similarity`, if the caller has it already. To `hurry` is to shorten the rounds of
        an easy pair, whose first matches must then lie among the keypoints of `strongest`.
        """
        starts = [
            RoundMatches(pairs, confidence, origin.expand(len(pairs), -1))
            for (pairs, confidence), origin in zip((seeds, first), self.origins, strict=True)
            if len(pairs) >= MIN_ANCHORS
        ]
        if not starts:
            return []
        strongest = strongest_similarity(selection) if strongest is None else strongest
        neighbours, last = nearest_neighbours(selection, strongest), starts[-1]
        budget = max(len(selection.a), len(selection.b))
        plan = [EARLY_KEYPOINTS] * count
        if hurry and count > 1 and len(first[0]) >= FAIR_MATCHES:
            later = 1 if len(first[0]) >= EASY_MATCHES else count - 1
            plan = [max(strongest.shape), *plan[:later]]
        plan += [budget] * LATE_ROUNDS * (budget > EARLY_KEYPOINTS)
        from_seeds, results = self.priors(selection, neighbours, starts[0], budget), []
        for keypoints in plan:
            results.append(self.one_round(selection, neighbours, from_seeds, last, keypoints))
            last = self.next_anchors(results[-1])
            if len(last.pairs) < MIN_ANCHORS:
                break
        return [*results[:-1], self.checked(selection, results[-1])]

    def checked(self, selection: ViewSelection, result: SparseAssignment) -> SparseAssignment:
        """With the photometric check of its matches, where the features came with their photos."""
        if self.check is None or selection.a.grey is None or selection.b.grey is None:
            return result
        matches = result.matched(CHECKED_THRESHOLD)
        if len(matches.pairs) < MIN_ANCHORS:
            return result
        logits = self.check(selection, matches)
        return replace(result, checked=CheckedMatches(matches.pairs, matches.confidence, logits))

    def next_anchors(self, result: SparseAssignment) -> RoundMatches:
        """A hopeless pair gets a threshold that no match passes, so a GPU need not be asked."""
        if self.training or result.overlap is None:
            return result.matched(ANCHOR_THRESHOLD)
        return result.matched(ANCHOR_THRESHOLD + (result.overlap < HOPELESS))

    @staticmethod
    def can_anchor(pairs: np.ndarray, confidence: np.ndarray) -> np.ndarray:
        """The (M,) mask of another matcher's matches that may be the `first` matches."""
        return (confidence > ANCHOR_THRESHOLD) & (pairs < EARLY_KEYPOINTS).all(axis=1)

    def one_round(
        self,
        selection: ViewSelection,
        neighbours: Neighbours,
        from_seeds: Priors,
        last: RoundMatches,
        count: int,
    ) -> SparseAssignment:
        """Match each image's `count` strongest keypoints."""
        priors = self.priors(selection, neighbours, last, count)
        costs, suited = _two_least(selection.costs(priors.linear))
        views = torch.tensor(selection.view_pairs.views, device=suited.device)[suited]

        def state(side: int, epipolar: EpipolarPrior) -> ImageState:
            keypoints = (selection.a, selection.b)[side].take(slice(count))
            prior = priors.positions[side]
            own, other = last.pairs[:, side], last.pairs[:, 1 - side]
            return ImageState(
                keypoints,
                neighbours[side].take(count),
                from_seeds.positions[side].take(count),
                prior,
                views=views.roll(side, dims=2)[:, prior.anchor],
                view_cost=costs[prior.anchor].clamp(max=2),
                partner=own.new_zeros(len(keypoints)).scatter(0, own, other),
                confidence=costs.new_zeros(len(keypoints)).scatter(0, own, last.confidence),
                epipolar=epipolar,
            )

        a, b = state(0, priors.epipolar), state(1, priors.epipolar.reversed())
        chance = selection.chances[0]
        tables = self.judge(a, b, chance), self.judge(b, a, chance)
        return SparseAssignment(tables, self.overlap((a, b), tables) if self.overlap else None)

    def priors(
        self, selection: ViewSelection, nearest: Neighbours, last: RoundMatches, count: int
    ) -> Priors:
        """What the `last` matches, as anchors, tell of each image's `count` strongest keypoints."""
        every = slice(None, None, -(-len(last.pairs) // MAX_ANCHORS))
        a, b, weights = selection.a, selection.b, last.confidence[every]
        i, j = last.pairs[every].unbind(dim=1)
        at_a, at_b = a.scaled[i], b.scaled[j]
        nearby = neighbours_of(at_a, at_b, NEIGHBOURS)
        affines = fit_local_affines(at_a, at_b, weights, nearby, start="similarity")
        epipolar = EpipolarPrior.fit(a.centred[i], b.centred[j], weights * affines.quality[:, 0])

        similarity = selection.match_similarity(i, j).amax(dim=0)
        margin = 2 * similarity - nearest[0].similarity[1, i] - nearest[1].similarity[1, j]
        (error,), (variance,) = epipolar.log_error_and_variance(
            a.centred[i], b.centred[j].T[:, None]
        )
        own = [2 * weights - 1, 2 * similarity, 2 * margin, error / 2 - 0.5, variance / 2 - 0.5]
        around = [4 * margin[nearby].mean(dim=1), error[nearby].mean(dim=1) - 1]
        states = self.assess(
            torch.column_stack([last.states[every], affines.quality, *own, *around])
        )
        forward = AnchorTransforms(i, at_b, affines.linear, weights, states)
        backward = AnchorTransforms(j, at_a, inverse(affines.linear), weights, states)
        positions = (
            self.forecaster(a.scaled[:count], forward),
            self.forecaster(b.scaled[:count], backward),
        )
        return Priors(positions, affines.linear, epipolar)


def _two_least(costs: Tensor) -> tuple[Tensor, Tensor]:
    """The (M,) least of each row of costs, and the (2, M) columns of the least two."""
    gains, columns = highest(-costs, 2)
    return -gains[0], columns
