"""View selection: the pairs of synthetic views in which two images look most alike."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import torch
from torch import Tensor

from imc_pipeline.geometry.affine import angle_of
from imc_pipeline.models.common.cpu_kernels import low_precision, product
from imc_pipeline.models.common.exact import exact_product
from imc_pipeline.models.common.keypoints import Keypoints
from imc_pipeline.models.common.layers import calibrated, chance_level
from imc_pipeline.models.common.local_affine import NEIGHBOURS, fit_local_affines, neighbours_of
from imc_pipeline.models.view_synthesis.ratio_test import soft_ratio_test
from imc_pipeline.models.view_synthesis.view_pairs import ViewPairs, affine_residual, view_pairs_of

SEARCH_KEYPOINTS, THOROUGH_SEARCH_KEYPOINTS = 512, 1024
"""The candidate view pairs are compared on this many of the strongest keypoints."""
SHORTLIST = 8
"""A thorough search compares only so many of its best candidates on the larger number."""
EASY_SCORE = 7.0
"""A quick search ends at once if the original views score more than this in the ratio test."""
MAX_VIEW_PAIRS = 3
MIN_GAIN = 0.2
"""A further view pair must add this share to the score of those chosen before it."""
TOLERANCE = 0.15
"""At this `affine_residual`, a view pair has lost about two thirds of its matches."""
MIN_ANCHORS = 8
MAX_ROTATION = np.radians(40)
"""The networks tolerate so much rotation between the positions of two images."""


@dataclass(frozen=True)
class ViewSelection:
    """Two images, and the pairs of their views in which they are matched, the best first."""

    a: Keypoints
    b: Keypoints
    chosen: tuple[int, ...] = (0,)
    """Indices of `view_pairs`. The default is the two original views."""

    @classmethod
    def by_ratio_test(cls, a: Keypoints, b: Keypoints, thorough: bool = False) -> Self:
        """The view pairs in which the most keypoints have a distinct nearest neighbour."""
        original = cls(a, b)
        pairs = original.view_pairs
        candidates = pairs.fine_candidates if thorough else pairs.candidates
        if len(candidates) == 1 or min(len(a), len(b)) < 2:
            return original

        def tested(some: list[int], count: int = SEARCH_KEYPOINTS) -> Tensor:
            views = pairs.views[some].tolist()
            return soft_ratio_test(a.warped[:, :count], b.warped[:, :count], views)

        first = tested(candidates[:1])
        if not thorough and first.sum() > EASY_SCORE:
            return original
        scores = torch.cat([first, tested(candidates[1:])])
        if thorough:
            best = scores.sum(dim=1).argsort(descending=True, stable=True)[:SHORTLIST]
            candidates = [candidates[number] for number in best.tolist()]
            scores = tested(candidates, THOROUGH_SEARCH_KEYPOINTS)
        chosen = _greedy_cover(scores.cpu().numpy())
        return cls(a, b, tuple(candidates[number] for number in chosen)).derotated()

    @classmethod
    def by_anchors(cls, a: Keypoints, b: Keypoints, pairs: Tensor, weights: Tensor) -> Self:
        """The view pairs that best fit the local affine transforms of (M, 2) anchors."""
        original = cls(a, b)
        if len(original.view_pairs.views) == 1 or len(pairs) < MIN_ANCHORS:
            return cls.by_ratio_test(a, b)
        at_a, at_b = a.scaled[pairs[:, 0]], b.scaled[pairs[:, 1]]
        neighbours = neighbours_of(at_a, at_b, NEIGHBOURS)
        affines = fit_local_affines(at_a, at_b, weights, neighbours, start="similarity")
        fits = (-original.costs(affines.linear) / TOLERANCE).exp() * weights[:, None]
        return cls(a, b, tuple(_greedy_cover(fits.T.cpu().numpy()))).derotated()

    @cached_property
    def view_pairs(self) -> ViewPairs:
        return view_pairs_of(self.a.views, self.b.views)

    def derotated(self) -> Self:
        """With b's positions rotated to a's way up, if the photos may be rotated and are."""
        angle = float(angle_of(self.transforms[0]))
        if self.view_pairs.covers_rotation and abs(angle) > MAX_ROTATION:
            return replace(self, b=self.b.rotated(-angle))
        return self

    def take(self, index_a: Tensor | slice, index_b: Tensor | slice) -> Self:
        return replace(self, a=self.a.take(index_a), b=self.b.take(index_b))

    @property
    def transforms(self) -> np.ndarray:
        """(P, 2, 2): the transform of `scaled` offsets from a to b that each chosen pair undoes."""
        linear = self.view_pairs.linear[list(self.chosen)]
        return np.linalg.inv(self.b.frame) @ linear @ self.a.frame

    def costs(self, linear: Tensor) -> Tensor:
        """(M, C): how badly each view pair suits (M, 2, 2) transforms of `scaled` offsets."""
        frames = np.kron(self.b.frame, np.linalg.inv(self.a.frame).T)
        residual = linear.new_tensor((self.view_pairs.residual @ frames).transpose(1, 2, 0))
        left = exact_product(linear.flatten(1), residual).permute(1, 2, 0)
        return affine_residual(left) + linear.new_tensor(self.view_pairs.distortion_penalty)

    @cached_property
    def descriptors(self) -> list[tuple[Tensor, Tensor]]:
        """The (N, D) and (M, D) descriptors in each chosen view pair."""
        views = self.view_pairs.views[list(self.chosen)].tolist()
        return [(self.a.warped[u].float(), self.b.warped[v].float()) for u, v in views]

    @cached_property
    def chances(self) -> list[Tensor]:
        """The `chance_level` of each chosen view pair."""
        return [chance_level(*both) for both in self.descriptors]

    @cached_property
    def factors(self) -> list[tuple[Tensor, Tensor]]:
        """The same descriptors, `calibrated`."""
        return [
            calibrated(*x, level) for x, level in zip(self.descriptors, self.chances, strict=True)
        ]

    def similarity(self, rows: slice = slice(None), columns: slice = slice(None)) -> Tensor:
        """Each two keypoints' calibrated similarity, in the view pair where it is highest."""
        best, *others = (
            product(low_precision(left[rows]), low_precision(right[columns]))
            for left, right in self.factors
        )
        for other in others:
            torch.maximum(best, other, out=best)
        return best.float()

    def match_similarity(self, i: Tensor, j: Tensor) -> Tensor:
        """(P, M): the calibrated similarity of M matches in each chosen view pair."""
        return torch.stack([(left[i] * right[j]).sum(dim=1) for left, right in self.factors])

    def expected_transforms(self, i: Tensor, j: Tensor) -> Tensor:
        """(M, 2, 2): for each match, the transform of the view pair in which it is most similar."""
        return self.a.pixels.new_tensor(self.transforms)[self.match_similarity(i, j).argmax(dim=0)]


def _greedy_cover(scores: np.ndarray) -> list[int]:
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
