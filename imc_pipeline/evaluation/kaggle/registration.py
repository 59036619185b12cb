"""How many camera centres one similarity can bring to their true positions.

As on Kaggle, three centres give a similarity, which is fitted again to its inliers under each
threshold, and the best of those fits counts. Kaggle tries every triplet, which takes a time of the
fourth power of the cameras. A scene that is too large for that is searched instead.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

EXHAUSTIVE = 400
"""Up to so many cameras, every triplet is tried. They make 10.6 million, which takes minutes."""
SAMPLED = 500_000
"""In a larger scene, the search starts from so many random triplets."""
LEADERS = 12
"""It then varies so many of the best triplets for each threshold, one camera at a time."""
MOST_ROUNDS = 8
"""It does so until the leaders stay the same, or so many times."""
BATCH = 2**18
"""The errors that are held at once for each threshold. More would only leave the CPU's cache."""


@dataclass(frozen=True)
class Registered:
    counts: np.ndarray
    """For each threshold, the most centres that lie within it of the true ones."""
    exact: bool = True
    """False if a triplet that was not tried might register more. None can register fewer."""


def most_registered(found: np.ndarray, true: np.ndarray, thresholds: np.ndarray) -> Registered:
    """Of (N, 3) centres, under ascending thresholds."""
    known = np.isfinite(found).all(axis=1) & np.isfinite(true).all(axis=1)
    count, best = int(known.sum()), np.zeros(len(thresholds), int)
    if count < 3:
        return Registered(best)
    alignment = _Alignment(found[known], true[known], thresholds)
    if count > EXHAUSTIVE:
        best = _searched(alignment, count)
        return Registered(best, exact=bool(best.min() == count))
    for triplets in _every_triplet(count):
        best = np.maximum(best, alignment.registered(triplets).max(axis=0))
        if best.min() == count:
            break
    return Registered(best)


class _Alignment:
    """Horn's similarities for many sets of centres at once.

    Both a set's similarity and a centre's squared error under it are linear in the same 18 terms of
    a centre, so each takes one matrix product.
    """

    def __init__(self, found: np.ndarray, true: np.ndarray, thresholds: np.ndarray) -> None:
        # Around the median, so that a camera that lies far off costs the others no precision.
        found, true = (points - np.median(points, axis=0) for points in (found, true))
        lengths = [np.square(points).sum(axis=1) for points in (found, true)]
        products = (true[:, :, None] * found[:, None]).reshape(-1, 9)
        self._terms = np.column_stack([np.ones(len(found)), *lengths, found, true, products])
        # Kaggle has thresholds of 0, which an error that is rounded below 0 must not meet.
        self._limits = np.where(thresholds > 0, np.square(thresholds), -np.inf)

    def registered(self, triplets: np.ndarray) -> np.ndarray:
        """(S, T): the most centres within each threshold, over the fits that a triplet leads to."""
        size = max(1, BATCH // len(self._terms))
        return np.concatenate(
            [self._batch(triplets[at : at + size]) for at in range(0, len(triplets), size)]
        )

    def _batch(self, triplets: np.ndarray) -> np.ndarray:
        errors = self._squared_errors(self._terms[triplets].sum(axis=1))
        best = np.zeros((len(triplets), len(self._limits)), int)
        fewer = np.full(len(triplets), 2)
        for limit in self._limits:
            inliers = errors < limit
            sizes = inliers.sum(axis=1, dtype=np.uint16)
            # A looser threshold keeps a tighter one's inliers, so an equal number is the same set.
            if len(new := np.flatnonzero(sizes > fewer)):
                best[new] = np.maximum(best[new], self._refitted(inliers[new]))
            fewer = np.maximum(fewer, sizes)
        return best

    def _refitted(self, members: np.ndarray) -> np.ndarray:
        """(S, T): the centres within each threshold, under the fit to each of (S, N) sets."""
        packed = np.packbits(members, axis=1)
        rows = packed.view(f"V{packed.shape[1]}")[:, 0]
        _, distinct, back = np.unique(rows, return_index=True, return_inverse=True)
        errors = self._squared_errors(members[distinct].astype(float) @ self._terms)
        counts = [(errors < limit).sum(axis=1, dtype=np.uint16) for limit in self._limits]
        return np.column_stack(counts)[back]

    def _squared_errors(self, sums: np.ndarray) -> np.ndarray:
        """(S, N), under the similarity of each set, given the (S, 18) sums of its terms."""
        means = sums / sums[:, :1]
        source, target = means[:, 3:6, None], means[:, 6:9, None]
        left, _, right = np.linalg.svd(
            means[:, 9:].reshape(-1, 3, 3) - target * source.swapaxes(-1, -2)
        )
        left[:, :, 2] *= np.linalg.det(left @ right)[:, None]
        from_spread, to_spread = (
            (means[:, column] - np.square(mean).sum(axis=(1, 2))).clip(min=1e-30)
            for column, mean in ((1, source), (2, target))
        )
        squared_scale = to_spread / from_spread
        linear = left @ right * np.sqrt(squared_scale)[:, None, None]
        shift = target - linear @ source
        # |linear f + shift - g|², multiplied out in the order of the terms.
        factors = [
            np.square(shift).sum(axis=1),
            squared_scale,
            np.ones(len(sums)),
            2 * (linear.swapaxes(-1, -2) @ shift)[..., 0],
            -2 * shift[..., 0],
            -2 * linear.reshape(-1, 9),
        ]
        return np.column_stack(factors) @ self._terms.T


def _every_triplet(count: int) -> Iterator[np.ndarray]:
    """(S, 3) indices, a first camera at a time. The smallest batch leads, as it may settle all."""
    for first in reversed(range(count - 2)):
        second, third = np.add(np.triu_indices(count - first - 1, 1), first + 1)
        yield np.column_stack([np.full_like(second, first), second, third])


def _searched(alignment: _Alignment, count: int) -> np.ndarray:
    """The best counts of a seeded sample of Kaggle's triplets, and of a local search from those."""
    drawn = np.random.default_rng(0).integers(count, size=(SAMPLED, 3))
    if (first := alignment.registered(_distinct(drawn[:LEADERS])).max(axis=0)).min() == count:
        return first
    triplets = _distinct(drawn)
    counts, varied = alignment.registered(triplets), set[tuple[int, ...]]()
    for _ in range(MOST_ROUNDS):
        leading = np.unique(np.argsort(-counts, axis=0, kind="stable")[:LEADERS])
        triplets, counts = triplets[leading], counts[leading]
        if not (new := sorted({*map(tuple, triplets)} - varied)):
            break
        varied.update(new)
        neighbours = np.tile(np.array(new)[:, None, None], (1, 3, count, 1))
        for corner in range(3):
            neighbours[:, corner, :, corner] = np.arange(count)
        more = _distinct(neighbours.reshape(-1, 3))
        triplets, kept = np.unique(np.vstack([triplets, more]), axis=0, return_index=True)
        counts = np.vstack([counts, alignment.registered(more)])[kept]
    return counts.max(axis=0)


def _distinct(triplets: np.ndarray) -> np.ndarray:
    """Those of three different cameras, each once."""
    triplets = np.unique(np.sort(triplets, axis=1), axis=0)
    return triplets[(np.diff(triplets, axis=1) > 0).all(axis=1)]
