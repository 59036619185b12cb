"""Matching as few pairs as a model needs.

Retrieval's likeliest pairs come first. Further ones go where those join the photos most weakly,
since a true pair that was never matched cannot outweigh a look-alike. Last come those that a first
model suggests.
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import median

import numpy as np

from imc_pipeline.geometry.graphs import connected_components
from imc_pipeline.photos.scenes import Pair
from imc_pipeline.pipeline.on_demand import MatchesOnDemand
from imc_pipeline.retrieval.pairs import likeliest_pairs
from imc_pipeline.sfm import options
from imc_pipeline.sfm.disambiguation.faults import pairs_across
from imc_pipeline.sfm.disambiguation.skeleton import best_partners, strongest_joins
from imc_pipeline.sfm.suggestions import Suggestions


@dataclass(frozen=True, eq=False)
class Retrieval:
    photos: Sequence[str]
    """In ascending order."""
    similarity: np.ndarray

    @cached_property
    def _rows(self) -> dict[str, int]:
        return {photo: row for row, photo in enumerate(self.photos)}

    def likeliest(self, count: int) -> set[Pair]:
        """So many for each photo, and what joins them all."""
        found = likeliest_pairs(self.similarity, count)
        return {(self.photos[i], self.photos[j]) for i, j in found}

    def across(self, group: Collection[str], others: Collection[str], count: int) -> set[Pair]:
        """The likeliest pairs of a photo of the group and one of the `others` outside it.

        Each of the others takes part once, or a few look-alikes would fill all the places.
        """
        rows = np.array(sorted(self._rows[photo] for photo in group))
        columns = np.array(sorted(self._rows[p] for p in others if p not in group), int)
        block = self.similarity[np.ix_(rows, columns)]
        best = np.argsort(-block.max(axis=0), kind="stable")[:count]
        ends = zip(rows[block.argmax(axis=0)[best]], columns[best], strict=True)
        return {(self.photos[max(pair)], self.photos[min(pair)]) for pair in ends}


def match_for_model(
    source: MatchesOnDemand,
    weigh: Callable[[], Mapping[Pair, float]],
    suggest: Callable[[], Suggestions],
) -> None:
    """The two functions weigh and map the pairs that the `source` has matched so far."""
    retrieval = Retrieval(*source.similarities())
    if len(retrieval.photos) < 2:
        return
    source.match(retrieval.likeliest(options.RETRIEVED))
    while source.match(_across_joins(retrieval, weights := weigh())):
        pass
    found = suggest()
    source.match(found.overlapping | _for_missing(retrieval, weights, found.models))


def _across_joins(retrieval: Retrieval, weights: Mapping[Pair, float]) -> set[Pair]:
    """Rivals for each join: as many times more as it is weaker than the usual one.

    Retrieval is misled by look-alikes too, so the pairs across a weak join also lead to others.
    """
    joins, partners = list(strongest_joins(weights)), best_partners(weights, options.RETRIEVED)
    usual = median([weights[join.pair] for join in joins] or [0])
    pairs: set[Pair] = set()
    for join in joins:
        if (weakness := usual / weights[join.pair]) < options.CONTESTED:
            pairs |= retrieval.across(join.smaller, join.first | join.second, options.RETRIEVED)
            continue
        count = min(round(options.RETRIEVED * weakness), options.MOST_RETRIEVED)
        pairs |= retrieval.across(join.smaller, retrieval.photos, count)
        for pair in pairs_across([join.first, join.second], weights)[: options.RETRIEVED]:
            for a, b in (pair, pair[::-1]):
                pairs |= set(filter(join.is_crossed_by, _pairs_of(a, partners[b])))
    _, *apart = connected_components([*weights, *((photo, photo) for photo in retrieval.photos)])
    for group in apart:
        pairs |= retrieval.across(group, retrieval.photos, options.MOST_RETRIEVED)
    return pairs


def _for_missing(
    retrieval: Retrieval, weights: Mapping[Pair, float], models: Sequence[Collection[str]]
) -> set[Pair]:
    """More for what the largest model lacks. A photo is registered on points that two others see,
    so its best partners' partners are tried too."""
    partners, pairs = best_partners(weights, options.RETRIEVED), set()
    for photo in set(retrieval.photos).difference(*models):
        pairs |= retrieval.across([photo], retrieval.photos, options.FURTHER_NEIGHBOURS)
        for partner in partners.get(photo, ()):
            pairs |= _pairs_of(photo, partners[partner])
    for model in models[1:]:
        pairs |= retrieval.across(model, retrieval.photos, options.MOST_RETRIEVED)
    return pairs


def _pairs_of(photo: str, others: Iterable[str]) -> set[Pair]:
    return {(max(photo, other), min(photo, other)) for other in others if other != photo}
