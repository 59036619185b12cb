"""The search for view pairs by a ratio test, before anything is known of two images' geometry."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from imc_pipeline.models.common.keypoints import Keypoints
from imc_pipeline.models.view_synthesis.ratio_test import soft_ratio_test
from imc_pipeline.models.view_synthesis.view_pairs import ViewPairs, view_pairs_of

SEARCH_KEYPOINTS, THOROUGH_SEARCH_KEYPOINTS = 512, 1024
"""The candidate view pairs are compared on this many of the strongest keypoints."""
SHORTLIST = 8
"""A thorough search compares only so many of its best candidates on the larger number."""
EASY_SCORE = 7.0
"""A quick search ends at once if the original views score more than this in the ratio test."""
MAX_VIEW_PAIRS = 3
MIN_GAIN = 0.2
"""A further view pair must add this share to the score of those chosen before it."""


@dataclass(frozen=True)
class ViewSearch:
    """Finds the view pairs in which the most keypoints have a distinct nearest neighbour.

    Both searches give indices of `view_pairs`, the best first. The thorough one goes on from the
    scores of the quick one.
    """

    a: Keypoints
    b: Keypoints

    def quick(self) -> tuple[int, ...]:
        if not self._has_a_choice or self._original_scores.sum() > EASY_SCORE:
            return (0,)
        return self._best_of(self._view_pairs.candidates, self._quick_scores)

    def thorough(self) -> tuple[int, ...]:
        if not self._has_a_choice:
            return (0,)
        candidates, scores = self._view_pairs.fine_candidates, self._quick_scores
        if others := candidates[len(scores) :]:
            scores = torch.cat([scores, self._scores(others)])
        best = scores.sum(dim=1).argsort(descending=True, stable=True)[:SHORTLIST]
        shortlist = [candidates[number] for number in best.tolist()]
        return self._best_of(shortlist, self._scores(shortlist, THOROUGH_SEARCH_KEYPOINTS))

    @cached_property
    def _view_pairs(self) -> ViewPairs:
        return view_pairs_of(self.a.views, self.b.views)

    @property
    def _has_a_choice(self) -> bool:
        return len(self._view_pairs.candidates) > 1 and min(len(self.a), len(self.b)) >= 2

    @cached_property
    def _original_scores(self) -> Tensor:
        return self._scores([0])

    @cached_property
    def _quick_scores(self) -> Tensor:
        return torch.cat([self._original_scores, self._scores(self._view_pairs.candidates[1:])])

    def _scores(self, candidates: list[int], count: int = SEARCH_KEYPOINTS) -> Tensor:
        views = self._view_pairs.views[candidates].tolist()
        return soft_ratio_test(self.a.warped[:, :count], self.b.warped[:, :count], views)

    @staticmethod
    def _best_of(candidates: list[int], scores: Tensor) -> tuple[int, ...]:
        return tuple(candidates[number] for number in greedy_cover(scores.cpu().numpy()))


def greedy_cover(scores: np.ndarray) -> list[int]:
    """A few of the (C, N) rows, chosen greedily so that their maxima have the greatest sum."""
    chosen: list[int] = []
    covered = np.zeros(scores.shape[1], scores.dtype)
    while len(chosen) < MAX_VIEW_PAIRS:
        gains = (scores - covered).clip(min=0).sum(axis=1)
        if chosen and gains.max() <= MIN_GAIN * covered.sum():
            break
        chosen.append(int(gains.argmax()))
        covered = np.maximum(covered, scores[chosen[-1]])
    return chosen
