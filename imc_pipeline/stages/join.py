"""Joining several sources' keypoints and matches, within one budget for each image."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from imc_pipeline.photos.scenes import Pair
from imc_pipeline.records import Features, Matches
from imc_pipeline.stages.one_to_one import concatenated, distinct

PRUNINGS = 6
"""A match needs both its keypoints, so usefulness is counted again after each of so many cuts."""
LEAST_CONFIDENCE = 0.01
"""A keypoint with any match is more useful than one with none."""


class Joined:
    """The sources' keypoints, one source after another, and their matches under the new indices.

    `features` and `matches` give a list with each source's. They are called again whenever a value
    is needed, so that a scene's descriptors and matches need not fit in memory.
    """

    def __init__(
        self,
        images: Sequence[str],
        pairs: Sequence[Pair],
        features: Callable[[str], list[Features]],
        matches: Callable[[Pair], list[Matches]],
        budget: int,
    ) -> None:
        self.images, self.pairs = images, pairs
        self._features, self._matches = features, matches
        self._rows = {image: _pooled_rows(features(image)) for image in images}
        """For each source, the new index of each of its keypoints, or -1 if it is dropped."""
        counts = {image: _count(rows) for image, rows in self._rows.items()}
        self.most_offered = max(counts.values(), default=0)
        """The largest number of keypoints that an image would have without the budget."""
        self.drops_matches = False
        """Whether the budget cost a match. If so, a pair's matches depend on the other pairs."""
        for cuts_left in reversed(range(PRUNINGS if self.most_offered > budget else 0)):
            for image, usefulness in self._usefulness().items():
                # Each cut takes an image an equal factor nearer to the budget.
                wanted = round(budget * (counts[image] / budget) ** (cuts_left / PRUNINGS))
                self._keep_most_useful(image, usefulness, max(wanted, budget))

    def features(self, image: str) -> Features:
        """Each source's descriptors have columns of their own, so two sources' never look alike."""
        parts, rows = self._features(image), self._rows[image]
        count, widths = _count(rows), [part.descriptors.shape[1] for part in parts]
        keypoints, scores = np.zeros((count, 2), np.float32), np.zeros(count, np.float32)
        blocks = [np.zeros((count, width * all(widths)), np.float32) for width in widths]
        unclaimed = np.ones(count + 1, bool)
        unclaimed[-1] = False  # The row of those that are dropped.
        for part, own, block in zip(parts, rows, blocks, strict=True):
            new = unclaimed[own]
            keypoints[own[new]], scores[own[new]] = part.keypoints[new], part.scores[new]
            block[own[new]] = part.descriptors[new, : block.shape[1]]
            unclaimed[own] = False
        first = parts[0]
        picture = next((part.picture for part in parts if part.picture), None)
        lines = next((p.vanishing_points for p in parts if p.vanishing_points is not None), None)
        descriptors = np.hstack(blocks)
        return Features(
            keypoints,
            descriptors,
            scores,
            first.size,
            first.orientation,
            picture=picture,
            vanishing_points=lines,
        )

    def matches(self, pair: Pair) -> Matches:
        rows = zip(self._matches(pair), self._rows[pair[0]], self._rows[pair[1]], strict=True)
        return distinct(concatenated([renumbered(*source) for source in rows]))

    def _usefulness(self) -> dict[str, np.ndarray]:
        """Each pair shares one vote among its matches by their confidence, so that a pair with few
        matches keeps them, and a keypoint that serves many pairs stays."""
        votes = {image: np.zeros(_count(rows)) for image, rows in self._rows.items()}
        for pair in self.pairs:
            matches = self.matches(pair)
            # Among equals the first would stay, and their order often runs across the image.
            tie_breaks = 1 + 1e-6 * np.random.default_rng(0).random(len(matches))
            weights = matches.scores.clip(min=LEAST_CONFIDENCE) * tie_breaks
            for image, column in zip(pair, matches.indices.T, strict=True):
                np.add.at(votes[image], column, weights / weights.sum())
        return votes

    def _keep_most_useful(self, image: str, usefulness: np.ndarray, wanted: int) -> None:
        ranked = np.argsort(-usefulness, kind="stable")
        self.drops_matches |= bool(usefulness[ranked[wanted:]].any())
        # The added row takes -1 to -1.
        new = rows_after(np.sort(ranked[:wanted]), len(ranked) + 1)
        self._rows[image] = [new[rows] for rows in self._rows[image]]


def rows_after(kept: np.ndarray, count: int) -> np.ndarray:
    """The new index of each of `count` keypoints once only the `kept` stay, or else -1."""
    rows = np.full(count, -1, np.int32)
    rows[kept] = np.arange(len(kept))
    return rows


def renumbered(matches: Matches, rows_a: np.ndarray, rows_b: np.ndarray) -> Matches:
    """The matches whose keypoints both stay, under their new indices."""
    indices = np.column_stack([rows_a[matches.indices[:, 0]], rows_b[matches.indices[:, 1]]])
    return replace(matches, indices=indices).take(indices.min(axis=1) >= 0)


def _pooled_rows(parts: Sequence[Features]) -> list[np.ndarray]:
    """A keypoint exactly where an earlier source has one is that keypoint, as when two matchers
    ran on the same features. One source's own stay apart: SIFT has several in one place."""
    known: dict[complex, int] = {}
    found, count = [], 0
    for part in parts:
        places = (part.keypoints @ np.array([1, 1j])).tolist()
        rows = np.array([known.get(place, -1) for place in places], np.int32)
        new = rows < 0
        rows[new] = count + np.arange(new.sum())
        count += int(new.sum())
        known |= zip(places, rows.tolist(), strict=True)
        found.append(rows)
    return found


def _count(rows: Sequence[np.ndarray]) -> int:
    return 1 + max(int(own.max(initial=-1)) for own in rows)
