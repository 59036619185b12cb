"""Choosing the pairs of a large scene by the similarities of its images."""

import numpy as np

from imc_pipeline.geometry.graphs import connected_components


def likeliest_pairs(similarity: np.ndarray, count: int) -> set[tuple[int, int]]:
    """Each image's `count` most similar, as (i, j) with i > j, and what joins them all into one.

    Tourists crowd the same spots, so the most similar alone would leave islands.
    """
    pairs = set(_spanning_tree(similarity))
    for i, row in enumerate(similarity):
        ranked = np.argsort(-row, kind="stable")
        pairs |= {(i, int(j)) for j in ranked[ranked != i][:count]}
    return {(max(pair), min(pair)) for pair in pairs}


def _spanning_tree(similarity: np.ndarray) -> list[tuple[int, int]]:
    """For the greatest total, each component takes its best pair with another until one is left.

    SciPy's own tree would copy the whole matrix several times, which is gigabytes.
    """
    edges = [(image, image) for image in range(len(similarity))]
    while smaller := connected_components(edges)[1:]:
        for inside in map(sorted, smaller):
            rows = similarity[inside]
            rows[:, inside] = -np.inf
            row, outside = divmod(int(rows.argmax()), len(similarity))
            edges.append((inside[row], outside))
    return edges[len(similarity) :]
