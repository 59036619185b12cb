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
from imc_pipeline.models.view_synthesis.search import ViewSearch, greedy_cover
from imc_pipeline.models.view_synthesis.view_pairs import ViewPairs, affine_residual, view_pairs_of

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
    def by_anchors(cls, a: Keypoints, b: Keypoints, pairs: Tensor, weights: Tensor) -> Self:
        """The view pairs that best fit the local affine transforms of (M, 2) anchors.

        With too few anchors, a quick search chooses.
        """
        original = cls(a, b)
        if len(original.view_pairs.views) == 1 or len(pairs) < MIN_ANCHORS:
            return cls(a, b, ViewSearch(a, b).quick()).derotated()
        at_a, at_b = a.scaled[pairs[:, 0]], b.scaled[pairs[:, 1]]
        neighbours = neighbours_of(at_a, at_b, NEIGHBOURS)
        affines = fit_local_affines(at_a, at_b, weights, neighbours, start="similarity")
        fits = (-original.costs(affines.linear) / TOLERANCE).exp() * weights[:, None]
        return cls(a, b, tuple(greedy_cover(fits.T.cpu().numpy()))).derotated()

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

    def similarity(
        self, of_a: slice = slice(None), of_b: slice = slice(None), transposed: bool = False
    ) -> Tensor:
        """Each two keypoints' calibrated similarity, in the view pair where it is highest.

        The rows are a's keypoints, or b's if `transposed`.
        """
        factors = ([low_precision(a[of_a]), low_precision(b[of_b])] for a, b in self.factors)
        best, *others = (product(b, a) if transposed else product(a, b) for a, b in factors)
        for other in others:
            torch.maximum(best, other, out=best)
        return best.float()

    def match_similarity(self, i: Tensor, j: Tensor) -> Tensor:
        """(P, M): the calibrated similarity of M matches in each chosen view pair."""
        return torch.stack([(left[i] * right[j]).sum(dim=1) for left, right in self.factors])

    def expected_transforms(self, i: Tensor, j: Tensor) -> Tensor:
        """(M, 2, 2): for each match, the transform of the view pair in which it is most similar."""
        return self.a.pixels.new_tensor(self.transforms)[self.match_similarity(i, j).argmax(dim=0)]
