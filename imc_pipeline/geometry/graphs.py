"""Connected components and spanning trees of a graph of pairs, by SciPy."""

from collections.abc import Iterable, Iterator
from typing import TypeVar

from scipy.cluster.hierarchy import DisjointSet

Node = TypeVar("Node", str, int)


def connected_components(edges: Iterable[tuple[Node, Node]]) -> list[frozenset[Node]]:
    """The largest first."""
    sets = DisjointSet()
    for a, b in edges:
        sets.add(a)
        sets.add(b)
        sets.merge(a, b)
    return sorted(map(frozenset, sets.subsets()), key=lambda nodes: (-len(nodes), min(nodes)))


def spanning_forest(
    edges: Iterable[tuple[Node, Node]], apart: Iterable[tuple[Node, Node]] = ()
) -> Iterator[tuple[tuple[Node, Node], set[Node], set[Node]]]:
    """Kruskal's algorithm on edges that come best first: each edge that it takes, and the two
    trees which that edge joins. No tree comes to hold both nodes of a pair in `apart`."""
    sets, apart = DisjointSet(), list(apart)
    for node in (node for pair in apart for node in pair):
        sets.add(node)
    for a, b in edges:
        sets.add(a)
        sets.add(b)
        roots = {sets[a], sets[b]}
        if len(roots) == 2 and all({sets[c], sets[d]} != roots for c, d in apart):
            yield (a, b), sets.subset(a), sets.subset(b)
            sets.merge(a, b)
