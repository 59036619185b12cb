"""Choosing the pairs of a large scene by its own local features, with no further network.

This is the aggregated selective match kernel (Tolias, Avrithis and Jégou 2013), on visual words
that are learnt from the scene itself.
"""

from collections.abc import Callable, Sequence

import numpy as np

from imc_pipeline.geometry.graphs import connected_components

STRONGEST = 1024
"""The number of keypoints that represent an image in retrieval."""
MOST_WORDS, DESCRIPTORS_A_WORD = 4096, 24
ITERATIONS = 4
SELECTIVITY = 3
"""Residuals count by this power of their cosine, so that only close ones matter."""


def similarities(
    images: Sequence[str], describe: Callable[[str], np.ndarray], seed: int
) -> np.ndarray:
    """(n, n), from each image's (N, D) unit descriptors, the strongest first."""
    rng = np.random.default_rng(seed)
    each = -(-MOST_WORDS * DESCRIPTORS_A_WORD // len(images))
    words = _vocabulary(
        np.concatenate([rng.permutation(describe(image)[:STRONGEST])[:each] for image in images]),
        rng,
    )
    found = [_signatures(describe(image)[:STRONGEST], words) for image in images]
    counts = np.array([len(used) for used, _ in found])
    owners = np.repeat(np.arange(len(images)), counts)
    used, bits = (np.concatenate(parts) for parts in zip(*found, strict=True))
    total, length = np.zeros((len(images), len(images)), np.float32), words.shape[1]
    order = np.argsort(used, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(used[order])) + 1):
        signs = np.unpackbits(bits[rows], axis=1, count=length).astype(np.float32) * 2 - 1
        cosines = (signs @ signs.T / length).clip(min=0)
        total[np.ix_(owners[rows], owners[rows])] += cosines**SELECTIVITY
    scale = counts.clip(min=1).astype(np.float32) ** -0.5
    total *= scale  # In place, since 10,000 images make it 400 MB.
    total *= scale[:, None]
    return total


def likeliest_pairs(similarity: np.ndarray, count: int) -> set[tuple[int, int]]:
    """Each image's `count` most similar, as (i, j) with i > j, and what joins them all into one.

    Tourists crowd the same spots, so the most similar alone would leave islands.
    """
    pairs = set(_spanning_tree(similarity))
    for i, row in enumerate(similarity):
        ranked = np.argsort(-row, kind="stable")
        pairs |= {(i, int(j)) for j in ranked[ranked != i][:count]}
    return {(max(pair), min(pair)) for pair in pairs}


def _vocabulary(sample: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Lloyd's iterations by matrix products, which is many times faster than SciPy's."""
    if not len(sample):
        return np.zeros((1, sample.shape[1]), np.float32)
    words = rng.permutation(sample)[: min(MOST_WORDS, -(-len(sample) // DESCRIPTORS_A_WORD))]
    for _ in range(ITERATIONS):
        used, means = _means(sample, words)
        words[used] = means
    return words


def _signatures(descriptors: np.ndarray, words: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The (W,) words that an image has, and the packed signs of its residual from each."""
    used, means = _means(descriptors, words)
    return used, np.packbits(means > words[used], axis=1)


def _means(descriptors: np.ndarray, words: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The words that are the nearest of any descriptor, and the mean descriptor of each."""
    offset = np.square(words).sum(axis=1) / 2
    parts = np.array_split(descriptors, len(descriptors) // STRONGEST + 1)
    nearest = np.concatenate([(part @ words.T - offset).argmax(axis=1) for part in parts])
    order = np.argsort(nearest, kind="stable")
    used, starts, counts = np.unique(nearest[order], return_index=True, return_counts=True)
    return used, np.add.reduceat(descriptors[order], starts) / counts[:, None]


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
