"""Rounds of matching, each anchored on the matches of the one before.

The anchors' affine maps tell where each keypoint should lie in the other image, and in which
views it should look the same. The network sees similarities but no descriptor, so it serves
every extractor.
"""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from imc_pipeline.geometry.epipolar_belief import EpipolarBelief
from imc_pipeline.geometry.local_affine import NEIGHBOURS, fit_local_affines, inverse, neighbours_of
from imc_pipeline.models.forecast import Forecast, Forecaster, Systems
from imc_pipeline.models.judge import Judge, Side, Table
from imc_pipeline.models.layers import mlp
from imc_pipeline.models.looks import LookAlikes, look_alikes
from imc_pipeline.models.viewing import Viewing

WIDTH = 32
CORE = 2048
"""So many of the strongest keypoints are matched first. Weaker ones are too often wrong to anchor
each other, so they join in `LATE_ROUNDS` further rounds, anchored on the core's matches. Seeds,
first matches and look-alikes all lie within it."""
LATE_ROUNDS = 2
ANCHOR_THRESHOLD = 0.1
FEWEST_ANCHORS = 4
MOST_ANCHORS = 1000
"""More cost time, and lie too close together to tell more."""


@dataclass(frozen=True)
class Matched:
    pairs: Tensor
    """(M, 2)."""
    confidence: Tensor
    """(M,)."""
    states: Tensor
    """(M, WIDTH): why the network made each match."""


@dataclass(frozen=True)
class Choices:
    """A sparse assignment: each keypoint of either image chooses a candidate, or none."""

    tables: tuple[Table, Table]

    def options(self) -> list[tuple[Tensor, Tensor]]:
        """For each image, the (E, 2) pairs among which its keypoints choose, and their logits."""
        found = []
        for side, table in enumerate(self.tables):
            own = torch.arange(table.logits.shape[1], device=table.logits.device)
            pairs = torch.stack([own.expand_as(table.candidates), table.candidates], dim=2)
            found.append((pairs.roll(side, dims=2).flatten(0, 1), table.logits.flatten()))
        return found

    def mutual(self, threshold: float) -> tuple[Tensor, Tensor]:
        """The (K, 2) pairs that choose each other, and their (K,) probabilities."""
        matched = self.matched(threshold)
        return matched.pairs, matched.confidence

    def matched(self, threshold: float) -> Matched:
        ours, theirs = self.tables
        with torch.no_grad():
            (best_a, slot_a), (best_b, slot_b) = (t.logits.max(dim=0) for t in self.tables)
            j = ours.candidates.gather(0, slot_a[None])[0]
            back = theirs.candidates.gather(0, slot_b[None])[0][j]
            both = best_a - ours.log_partition + (best_b - theirs.log_partition)[j]
            probability = (both / 2).exp()
            rows = torch.arange(len(j), device=j.device)
            i = ((back == rows) & (probability > threshold)).nonzero()[:, 0]
            j = j[i]
        states = ours.states[slot_a[i], i] + theirs.states[slot_b[j], j]
        return Matched(torch.stack([i, j], dim=1), probability[i], states / 2)


@dataclass(frozen=True)
class Anchored:
    """What a set of matches tells of all the keypoints."""

    forecasts: tuple[Forecast, Forecast]
    linear: Tensor
    """(M, 2, 2): each anchor's map from a to b."""
    belief: EpipolarBelief


class Rounds(nn.Module):
    """All rounds share their weights, so that there may be any number of them."""

    def __init__(self) -> None:
        super().__init__()
        self.origins = nn.Parameter(0.3 * torch.randn(2, WIDTH))
        self.assess = mlp(WIDTH + 11, 2 * WIDTH, WIDTH)
        self.forecaster, self.judge = Forecaster(WIDTH), Judge(WIDTH)

    def forward(
        self,
        viewing: Viewing,
        core: Tensor,
        seeds: tuple[Tensor, Tensor],
        first: tuple[Tensor, Tensor],
        count: int,
    ) -> list[Choices]:
        """`count` rounds from SMFNet's `seeds` and the `first` matches; fewer if anchors run out.

        `core` is the pair's `rivals_similarity`.
        """
        starts = [
            Matched(pairs, confidence, origin.expand(len(pairs), -1))
            for (pairs, confidence), origin in zip((seeds, first), self.origins, strict=True)
            if len(pairs) >= FEWEST_ANCHORS
        ]
        if not starts:
            return []
        looks, last = look_alikes(viewing, core), starts[-1]
        stages = [(viewing, count)]
        if max(len(viewing.a), len(viewing.b)) > CORE:
            stages = [(viewing.take(slice(CORE), slice(CORE)), count), (viewing, LATE_ROUNDS)]
        results = []
        for part, rounds in stages:
            own = looks[0].take(len(part.a)), looks[1].take(len(part.b))
            seeded = self.anchor(part, own, starts[0])
            for _ in range(rounds):
                results.append(self.choose(part, own, seeded, last))
                last = results[-1].matched(ANCHOR_THRESHOLD)
                if len(last.pairs) < FEWEST_ANCHORS:
                    return results
        return results

    def choose(
        self, viewing: Viewing, looks: tuple[LookAlikes, ...], seeded: Anchored, last: Matched
    ) -> Choices:
        anchored = self.anchor(viewing, looks, last)
        costs, suited = _two_least(viewing.costs(anchored.linear))
        views = torch.tensor(viewing.pairings.views, device=suited.device)[suited]

        def side(number: int, belief: EpipolarBelief) -> Side:
            keypoints, forecast = (viewing.a, viewing.b)[number], anchored.forecasts[number]
            own, other = last.pairs[:, number], last.pairs[:, 1 - number]
            return Side(
                keypoints,
                looks[number],
                seeded.forecasts[number],
                forecast,
                views=views.roll(number, dims=2)[:, forecast.anchor],
                strain=costs[forecast.anchor].clamp(max=2),
                partner=own.new_zeros(len(keypoints)).scatter(0, own, other),
                confidence=costs.new_zeros(len(keypoints)).scatter(0, own, last.confidence),
                belief=belief,
            )

        a, b = side(0, anchored.belief), side(1, anchored.belief.reversed())
        return Choices((self.judge(a, b, viewing.chance), self.judge(b, a, viewing.chance)))

    def anchor(self, viewing: Viewing, looks: tuple[LookAlikes, ...], last: Matched) -> Anchored:
        every = slice(None, None, -(-len(last.pairs) // MOST_ANCHORS))
        a, b, weights = viewing.a, viewing.b, last.confidence[every]
        i, j = last.pairs[every].unbind(dim=1)
        at_a, at_b = a.scaled[i], b.scaled[j]
        neighbours = neighbours_of(at_a, at_b, NEIGHBOURS)
        affines = fit_local_affines(at_a, at_b, weights, neighbours, start="similarity")
        belief = EpipolarBelief.of(a.centred[i], b.centred[j], weights * affines.quality[:, 0])

        alike = viewing.alike(i, j).amax(dim=0)
        margin = 2 * alike - looks[0].similarity[1, i] - looks[1].similarity[1, j]
        off, doubt = belief.evidence(a.centred[i], b.centred[j].T[:, None])
        own = [2 * weights - 1, 2 * alike, 2 * margin, off[0] / 2 - 0.5, doubt[0] / 2 - 0.5]
        around = [4 * margin[neighbours].mean(dim=1), off[0][neighbours].mean(dim=1) - 1]
        evidence = torch.column_stack([last.states[every], affines.quality, *own, *around])
        states = self.assess(evidence)
        forecasts = (
            self.forecaster(a.scaled, Systems(i, at_b, affines.linear, weights, states)),
            self.forecaster(b.scaled, Systems(j, at_a, inverse(affines.linear), weights, states)),
        )
        return Anchored(forecasts, affines.linear, belief)


def _two_least(costs: Tensor) -> tuple[Tensor, Tensor]:
    """The (M,) least of each row of costs, and the (2, M) columns of the least two."""
    least, first = costs.min(dim=1)
    second = costs.scatter(1, first[:, None], torch.inf).min(dim=1).indices
    return least, torch.stack([first, second])
