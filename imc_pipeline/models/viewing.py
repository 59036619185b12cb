"""Choosing the views in which a pair looks alike: by a vote, or from its anchors' affine maps."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import torch
from torch import Tensor

from imc_pipeline.geometry.affine import angle_of
from imc_pipeline.geometry.local_affine import NEIGHBOURS, fit_local_affines, neighbours_of
from imc_pipeline.geometry.views import Pairings, misfit, pairings_of
from imc_pipeline.models.keypoints import Keypoints
from imc_pipeline.models.layers import calibrated, chance_level
from imc_pipeline.models.products import product, rough
from imc_pipeline.models.vote import votes

VOTERS, THOROUGH_VOTERS = 512, 1024
"""The strongest keypoints, on which the pairings are compared."""
EASY = 7.0
"""A pair whose plain views get so many votes looks no further."""
MOST_VIEWS = 3
WORTHWHILE = 0.2
"""A further pairing must add this share to what those before it have won."""
TOLERANCE = 0.15
"""At this `misfit`, a view has lost about two thirds of its matches."""
FEWEST_ANCHORS = 8
UPRIGHT = np.radians(40)
"""The networks bear so much turn between a pair's positions."""


@dataclass(frozen=True)
class Viewing:
    """Two images, and the pairings of their views in which they are matched, the best first."""

    a: Keypoints
    b: Keypoints
    chosen: tuple[int, ...] = (0,)

    @classmethod
    def voted(cls, a: Keypoints, b: Keypoints, thorough: bool = False) -> Self:
        """The pairings in which the most keypoints have a distinct nearest neighbour."""
        plain = cls(a, b)
        ballot = plain.pairings.fine_ballot if thorough else plain.pairings.ballot
        if len(ballot) == 1 or min(len(a), len(b)) < 2:
            return plain
        count = THOROUGH_VOTERS if thorough else VOTERS
        voters = a.warped[:, :count], b.warped[:, :count]
        views = plain.pairings.views[ballot].tolist()
        first = votes(*voters, views[:1])
        if not thorough and first.sum() > EASY:
            return plain
        chosen = _covering(torch.cat([first, votes(*voters, views[1:])]).cpu().numpy())
        return cls(a, b, tuple(ballot[number] for number in chosen)).facing()

    @classmethod
    def anchored(cls, a: Keypoints, b: Keypoints, pairs: Tensor, weights: Tensor) -> Self:
        """The pairings that best fit the local affine maps of (M, 2) anchors."""
        plain = cls(a, b)
        if len(plain.pairings.views) == 1 or len(pairs) < FEWEST_ANCHORS:
            return cls.voted(a, b)
        at_a, at_b = a.scaled[pairs[:, 0]], b.scaled[pairs[:, 1]]
        neighbours = neighbours_of(at_a, at_b, NEIGHBOURS)
        affines = fit_local_affines(at_a, at_b, weights, neighbours, start="similarity")
        fits = (-plain.costs(affines.linear) / TOLERANCE).exp() * weights[:, None]
        return cls(a, b, tuple(_covering(fits.T.cpu().numpy()))).facing()

    @cached_property
    def pairings(self) -> Pairings:
        return pairings_of(self.a.views, self.b.views)

    def facing(self) -> Self:
        """With b's positions turned to a's way up, if the photos may be turned and are."""
        angle = float(angle_of(self.maps[0]))
        if self.pairings.turning and abs(angle) > UPRIGHT:
            return replace(self, b=self.b.turned(-angle))
        return self

    def take(self, index_a: Tensor | slice, index_b: Tensor | slice) -> Self:
        return replace(self, a=self.a.take(index_a), b=self.b.take(index_b))

    @property
    def maps(self) -> np.ndarray:
        """(P, 2, 2): what each chosen pairing expects of `scaled` offsets, from a to b."""
        return np.linalg.inv(self.b.frame) @ self.pairings.linear[list(self.chosen)] @ self.a.frame

    def costs(self, linear: Tensor) -> Tensor:
        """(M, C): how badly each pairing suits (M, 2, 2) maps of `scaled` offsets from a to b."""
        frames = np.kron(self.b.frame, np.linalg.inv(self.a.frame).T)
        residual = linear.new_tensor((self.pairings.residual @ frames).transpose(1, 2, 0))
        left = (linear.flatten(1) @ residual).permute(1, 2, 0)
        return misfit(left) + linear.new_tensor(self.pairings.strain)

    @cached_property
    def descriptors(self) -> list[tuple[Tensor, Tensor]]:
        """The (N, D) and (M, D) descriptors in each chosen pairing."""
        views = self.pairings.views[list(self.chosen)].tolist()
        return [(self.a.warped[u].float(), self.b.warped[v].float()) for u, v in views]

    @cached_property
    def factors(self) -> list[tuple[Tensor, Tensor]]:
        """The same, `calibrated`."""
        return [calibrated(*both, chance_level(*both)) for both in self.descriptors]

    @cached_property
    def chance(self) -> Tensor:
        return chance_level(*self.descriptors[0])

    def similarity(self, rows: slice = slice(None), columns: slice = slice(None)) -> Tensor:
        """Each two keypoints' calibrated similarity, in the chosen pairing where it is highest."""
        best, *others = (
            product(rough(left[rows]), rough(right[columns])) for left, right in self.factors
        )
        for other in others:
            torch.maximum(best, other, out=best)
        return best.float()

    def alike(self, i: Tensor, j: Tensor) -> Tensor:
        """(P, M): the calibrated similarity of M matches in each chosen pairing."""
        return torch.stack([(left[i] * right[j]).sum(dim=1) for left, right in self.factors])

    def expected_maps(self, i: Tensor, j: Tensor) -> Tensor:
        """(M, 2, 2): for each match, the map of the pairing in which it looks most alike."""
        return self.a.pixels.new_tensor(self.maps)[self.alike(i, j).argmax(dim=0)]


def _covering(merits: np.ndarray) -> list[int]:
    """A few of the (C, N) rows, chosen greedily so that their maxima have the greatest sum."""
    chosen: list[int] = []
    covered = np.zeros(merits.shape[1], merits.dtype)
    while len(chosen) < MOST_VIEWS:
        gains = (merits - covered).clip(min=0).sum(axis=1)
        if chosen and gains.max() <= WORTHWHILE * covered.sum():
            break
        chosen.append(int(gains.argmax()))
        covered = np.maximum(covered, merits[chosen[-1]])
    return chosen
