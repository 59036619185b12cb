"""The graph of a scene's pairs, laid out so that photos which match lie near each other."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import shortest_path

from imc_pipeline.report.blocks import Graph
from imc_pipeline.sfm.verdict.record import PairVerdict

MOST_PHOTOS = 1000
"""The layout's time grows with the square of the photos, and more would not be legible."""
MOST_EDGES = 6
"""Of each status, for each photo."""
_SIZE, _MARGIN, _STEPS = (1000, 620), 20, 60
_PAIR_MEANINGS = {
    "agrees": "the model agrees with the pair",
    "doubtful": "the model contradicts it",
    "rejected": "kept from the mapper",
    "unused": "a pair that no model holds",
    "unjudged": "a pair that matches",
}


def pair_graph(
    photos: Mapping[str, tuple[str, str]],
    pairs: Sequence[PairVerdict],
    key: Sequence[tuple[str, str]],
    judged: bool,
) -> Graph:
    """`photos` gives each id's style and label, and `key` the meaning of these styles."""
    index = {photo: number for number, photo in enumerate(photos)}
    drawn = strongest_pairs([pair for pair in pairs if pair.a in index and pair.b in index])
    # Rejected pairs do not pull, so that groups which were kept apart also lie apart.
    pulling = [(index[p.a], index[p.b], p.inliers) for p in drawn if p.status != "rejected"]
    positions = _fitted(layout(len(index), pulling))
    nodes = [(x, y, *own) for (x, y), own in zip(positions, photos.values(), strict=True)]
    edges = []
    for pair in sorted(drawn, key=lambda pair: bool(pair.reason)):
        label = f"{pair.a} and {pair.b}: {pair.inliers} matches. {pair.reason}".strip()
        style = f"pair {pair.status if judged else 'unjudged'}"
        edges.append((index[pair.a], index[pair.b], style, label))
    styles = {edge[2] for edge in edges}
    meanings = [(f"pair {s}", text) for s, text in _PAIR_MEANINGS.items() if f"pair {s}" in styles]
    caption = "Photos that match lie near each other. Point at a photo or a pair for its name."
    if len(drawn) < len(pairs):
        caption += f" Each photo's strongest pairs are drawn: {len(drawn)} of {len(pairs)}."
    return Graph(caption, _SIZE, nodes, edges, [*key, *meanings])


def strongest_pairs(pairs: Sequence[PairVerdict]) -> list[PairVerdict]:
    """Each photo's strongest of each status, and any weaker pair that alone joins two groups."""
    ranks: Counter[tuple[str, str]] = Counter()
    groups: dict[str, set[str]] = {}
    kept = []
    for pair in sorted(pairs, key=lambda pair: -pair.inliers):
        ends = [(pair.a, pair.status), (pair.b, pair.status)]
        ranks.update(ends)
        small, large = sorted((groups.setdefault(p, {p}) for p in (pair.a, pair.b)), key=len)
        if joins := (small is not large and pair.status != "rejected"):
            large |= small
            groups |= dict.fromkeys(small, large)
        if joins or min(ranks[end] for end in ends) <= MOST_EDGES:
            kept.append(pair)
    return kept


def layout(count: int, edges: Sequence[tuple[int, int, int]]) -> np.ndarray:
    """(count, 2) positions whose distances follow those along the edges: stress majorisation.

    An edge is two nodes and their matches, and is the shorter the more of these there are.
    """
    a, b, matches = np.array(edges, int).reshape(-1, 3).T
    lengths = 1 / np.log(np.e + matches)
    graph = coo_array((lengths, (a, b)), shape=(count, count)).tocsr()
    distances = shortest_path(graph, directed=False)
    joined = np.isfinite(distances)
    distances[~joined] = 1.1 * distances[joined].max() or 1
    # Classical scaling gives a start without folds. The jitter parts nodes that it puts together.
    centring = np.eye(count) - 1 / count
    values, vectors = np.linalg.eigh(-0.5 * centring @ distances**2 @ centring)
    at = np.random.default_rng(0).normal(0, 0.01, (count, 2))
    at[:, :count] += (vectors * np.sqrt(values.clip(0)))[:, ::-1][:, :2]
    weights = np.divide(1, distances**2, np.zeros_like(distances), where=distances > 0)
    inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights, hermitian=True)
    for _ in range(_STEPS):
        pulls = weights * distances / np.linalg.norm(at[:, None] - at, axis=2).clip(1e-9)
        at = inverse @ (pulls.sum(axis=1)[:, None] * at - pulls @ at)
    return at


def _fitted(positions: np.ndarray) -> list[list[int]]:
    """In the picture's pixels, stretched to fill it unless the nodes are nearly in line."""
    extent = np.ptp(positions, axis=0)
    centred = positions - positions.min(axis=0) - extent / 2
    size = np.array(_SIZE)
    scale = (size - 2 * _MARGIN) / np.maximum(extent, max(extent.max() / 2, 1e-9))
    return (size / 2 + centred * scale).round().astype(int).tolist()
