"""How photos hang together, when pairs are trusted in the order of their weight.

A true pair is nearly always stronger than a look-alike's pair of the same photo, although no one
threshold separates the two. So the strongest pairs are joined first, as in Kruskal's algorithm.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from statistics import median

from imc_pipeline.geometry.graphs import connected_components, spanning_forest
from imc_pipeline.photos.scenes import Pair
from imc_pipeline.sfm import options


@dataclass(frozen=True)
class Join:
    """Two groups of photos, and the strongest pair between them."""

    first: frozenset[str]
    second: frozenset[str]
    pair: Pair

    @property
    def smaller(self) -> frozenset[str]:
        return self.first if len(self.first) <= len(self.second) else self.second

    def is_crossed_by(self, pair: Pair) -> bool:
        return not self.first.isdisjoint(pair) and not self.second.isdisjoint(pair)


def ranked(weights: Mapping[Pair, float]) -> list[Pair]:
    """The strongest first."""
    return sorted(weights, key=lambda pair: (-weights[pair], pair))


def strongest_joins(weights: Mapping[Pair, float], apart: Iterable[Pair] = ()) -> Iterator[Join]:
    """The joins of a maximum spanning forest, in which no pair of `apart` shares a tree."""
    for pair, first, second in spanning_forest(ranked(weights), apart):
        yield Join(frozenset(first), frozenset(second), pair)


def best_partners(weights: Mapping[Pair, float], count: int) -> dict[str, list[str]]:
    """Each photo's, the strongest first."""
    partners: dict[str, list[str]] = {}
    for a, b in ranked(weights):
        partners.setdefault(a, []).append(b)
        partners.setdefault(b, []).append(a)
    return {photo: own[:count] for photo, own in partners.items()}


def skeleton(weights: Mapping[Pair, float], neighbours: int) -> set[Pair]:
    """The maximum spanning forest, and each photo's best pairs unless they are far weaker."""
    kept = {join.pair for join in strongest_joins(weights)}
    for photo, partners in best_partners(weights, neighbours).items():
        pairs = [(max(photo, other), min(photo, other)) for other in partners]
        floor = options.SKELETON_SHARE * weights[pairs[0]]
        kept.update(pair for pair in pairs if weights[pair] >= floor)
    return kept


def without_shortcuts(pairs: Collection[Pair], weights: Mapping[Pair, float]) -> set[Pair]:
    """Their maximum spanning forest, and those of them that close a triangle with stronger ones.

    Several weak pairs between distant parts of a tree could outvote its strong ones, and fold it.
    """
    own = {pair: weights[pair] for pair in pairs}
    kept = {join.pair for join in strongest_joins(own)}
    partners: dict[str, set[str]] = defaultdict(set)
    for a, b in [*kept, *ranked(own)]:
        if (a, b) in kept or partners[a] & partners[b]:
            kept.add((a, b))
            partners[a].add(b)
            partners[b].add(a)
    return kept


def groups_apart(weights: Mapping[Pair, float], apart: Collection[Pair]) -> list[frozenset[str]]:
    """The trees of that forest, the largest first."""
    alone = [(photo, photo) for pair in weights for photo in pair]
    return connected_components(alone + [join.pair for join in strongest_joins(weights, apart)])


def weak_joins(weights: Mapping[Pair, float]) -> list[Join]:
    """The joins that are much weaker than the pairs that hold each side together, weakest first.

    A single photo has no such pairs, so its join is compared with the other side's alone.
    """
    within: dict[frozenset[str], list[float]] = {}
    found = []
    for join in strongest_joins(weights):
        sides = [within.pop(side, []) for side in (join.first, join.second)]
        usual = min((median(side) for side in sides if side), default=0)
        if weights[join.pair] < options.WEAK_JOIN * usual:
            found.append(join)
        within[join.first | join.second] = [*sides[0], *sides[1], weights[join.pair]]
    return found[::-1]
