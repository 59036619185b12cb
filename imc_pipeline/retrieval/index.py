"""Comparing images by their own local features, with no further network.

This is the aggregated selective match kernel (Tolias, Avrithis and Jégou 2013), on visual words
that are learnt from the scene itself.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

STRONGEST = 1024
"""The number of keypoints that represent an image in retrieval."""
MOST_WORDS, DESCRIPTORS_A_WORD = 4096, 24
ITERATIONS = 4
SELECTIVITY = 3
"""Residuals count by this power of their cosine, so that only close ones matter."""


@dataclass(frozen=True, eq=False)
class Index:
    """An inverted file, with a row for each word of each image. A cache can store it."""

    images: tuple[str, ...]
    words: np.ndarray
    """(W, D)."""
    used: np.ndarray
    """(R,): each row's word, ascending."""
    owners: np.ndarray
    """(R,): each row's image."""
    bits: np.ndarray
    """(R, D / 8): the packed signs of each row's residual."""

    @classmethod
    def of(cls, images: Sequence[str], describe: Callable[[str], np.ndarray], seed: int) -> Self:
        """From each image's (N, D) unit descriptors, the strongest first."""
        rng = np.random.default_rng(seed)
        each = -(-MOST_WORDS * DESCRIPTORS_A_WORD // len(images))
        sample = [rng.permutation(describe(image)[:STRONGEST])[:each].copy() for image in images]
        words = _vocabulary(np.concatenate(sample), rng)
        found = [_signatures(describe(image)[:STRONGEST], words) for image in images]
        owners = np.repeat(np.arange(len(images)), [len(used) for used, _ in found])
        used, bits = (np.concatenate(parts) for parts in zip(*found, strict=True))
        order = np.argsort(used, kind="stable")
        return cls(tuple(images), words, used[order], owners[order], bits[order])

    def similarities(self) -> np.ndarray:
        """(n, n), between the indexed images."""
        total, length = np.zeros((len(self.images),) * 2, np.float32), self.words.shape[1]
        for rows in np.split(np.arange(len(self.used)), np.flatnonzero(np.diff(self.used)) + 1):
            signs = np.unpackbits(self.bits[rows], axis=1, count=length).astype(np.float32) * 2 - 1
            cosines = (signs @ signs.T / length).clip(min=0)
            total[np.ix_(self.owners[rows], self.owners[rows])] += cosines**SELECTIVITY
        scale = self._scale()
        total *= scale  # In place, since 10,000 images make it 400 MB.
        total *= scale[:, None]
        return total

    def ranked(self, descriptors: np.ndarray) -> list[str]:
        """The indexed images, the most similar to a query's (N, D) descriptors first."""
        used, bits = _signatures(descriptors[:STRONGEST], self.words)
        shared = np.isin(self.used, used)
        differing = np.unpackbits(self.bits[shared] ^ bits[used.searchsorted(self.used[shared])], 1)
        cosines = (1 - 2 * differing.sum(axis=1) / self.words.shape[1]).clip(min=0)
        total = np.bincount(self.owners[shared], cosines**SELECTIVITY, len(self.images))
        return [self.images[at] for at in np.argsort(-total * self._scale(), kind="stable")]

    def _scale(self) -> np.ndarray:
        counts = np.bincount(self.owners, minlength=len(self.images))
        return counts.clip(min=1).astype(np.float32) ** -0.5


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
