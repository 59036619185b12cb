"""Finding where a model joins groups of photos wrongly, and the pairs that are to blame."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import dropwhile, takewhile
from statistics import median

import numpy as np

from imc_pipeline.colmap.records import SparseModel
from imc_pipeline.geometry.graphs import connected_components
from imc_pipeline.photos.scenes import Pair
from imc_pipeline.sfm import options
from imc_pipeline.sfm.disambiguation.conflicts import conflicts
from imc_pipeline.sfm.disambiguation.copies import Copies
from imc_pipeline.sfm.disambiguation.skeleton import Join, groups_apart, strongest_joins
from imc_pipeline.sfm.view_graph import Rejection, ViewGraph


@dataclass(frozen=True)
class Fault:
    groups: list[frozenset[str]]
    """The photos that are to stay apart. The first group has most of the model's."""
    pairs: list[Pair]
    """Those between the groups that are to be rejected."""
    reason: Rejection


def find_fault(
    model: SparseModel, graph: ViewGraph, explained: Mapping[Pair, float]
) -> Fault | None:
    """`explained` is the share of each pair's inliers that the model explains."""
    weights = graph.weights

    def sides(apart: Sequence[Pair]) -> list[frozenset[str]]:
        groups = groups_apart(weights, apart)
        return sorted(groups, key=lambda group: -len(group.intersection(model.images)))

    joins = list(contradicted_joins({pair: weights[pair] for pair in explained}, explained))
    # A photo that is posed wrongly on its own conflicts with others, but shows no fold.
    lone = {photo for join in joins if len(join.smaller) == 1 for photo in join.pair}
    if seen_through := list(filter(lone.isdisjoint, conflicts(model))):
        across = pairs_across(groups := sides(seen_through), weights)
        # A stronger pair than all that made the fold may be the true way round, and is spared.
        folding = list(dropwhile(lambda p: explained.get(p, 1) < options.CONTRADICTED, across))
        return Fault(groups, folding or across, Rejection.SEEN_THROUGH)
    if joins:
        # The weakest goes first, since it may have bent the others. Single photos bend little.
        singles = list(takewhile(lambda join: len(join.smaller) == 1, reversed(joins)))
        groups = sides([join.pair for join in singles or joins[-1:]])
        return Fault(groups, pairs_across(groups, weights), Rejection.NO_PLACEMENT)
    copies = Copies.of(model, graph, explained)
    for join in strongest_joins({pair: weights[pair] for pair in explained}):
        if copies.account_for(join.pair):
            across = pairs_across(groups := sides([join.pair]), weights)
            # Pairs that tell of another placement, by other things, may be the true way round.
            agreeing = {p for p in across if explained.get(p, 0) >= options.PARTLY_EXPLAINED}
            blamed = [p for p in across if p in agreeing or copies.account_for(p)]
            return Fault(groups, blamed, Rejection.UNCONFIRMED)
    return None


def contradicted_joins(
    weights: Mapping[Pair, float], explained: Mapping[Pair, float]
) -> Iterator[Join]:
    """The joins that a model does not bear out, strongest first.

    True pairs, however weak, all tell of one placement. Those between look-alike walls each pick
    other windows, so that no placement explains most of them.
    """
    for join in strongest_joins(weights):
        if explained[join.pair] < options.CONFIRMED:
            across = list(filter(join.is_crossed_by, weights))
            shares, trust = ([values[pair] for pair in across] for values in (explained, weights))
            if np.average(shares, weights=trust) < options.CONTRADICTED:
                yield join


def unconfirmed(weights: Mapping[Pair, float], fold: Fault) -> list[Pair]:
    """The pairs between groups whose join is more like the false pairs of a fold than like a join.

    Each photo's strongest false pair shows what would have joined it if it had no true partner.
    A join must be nearer, in ratio, to the usual join than to the usual one of those, or else
    outweigh them all. Where few photos have any, they say nothing of the scene.
    """
    false = {photo: weights[pair] for pair in reversed(fold.pairs) for photo in pair}
    rest = {pair: weights[pair] for pair in weights.keys() - set(fold.pairs)}
    alone = [(photo, photo) for group in fold.groups for photo in group]
    if not rest or len(false) <= options.SMALL_PART * len(alone):
        return []
    usual = median(rest[join.pair] for join in strongest_joins(rest))
    level = min(math.sqrt(usual * median(false.values())), max(false.values()))
    proofs = [pair for pair in rest if rest[pair] > level]
    return pairs_across(connected_components(proofs + alone), rest)


def pairs_across(groups: Iterable[frozenset[str]], weights: Mapping[Pair, float]) -> list[Pair]:
    """The strongest first."""
    side = {photo: number for number, group in enumerate(groups) for photo in group}
    across = [(a, b) for a, b in weights if a in side and side.get(b, side[a]) != side[a]]
    return sorted(across, key=lambda pair: (-weights[pair], pair))
