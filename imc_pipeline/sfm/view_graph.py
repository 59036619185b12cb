"""The mapper's input: a scene's photos and their verified pairs. Photos are named by their ids."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum

import numpy as np

from imc_pipeline.colmap.records import ColmapImage, Database, TwoViewGeometry
from imc_pipeline.geometry.graphs import connected_components
from imc_pipeline.photos.scenes import Pair


class Rejection(StrEnum):
    """Why a pair is kept from the mapper. The value says so to the user."""

    STATIONARY = "its matches stay at the same pixels"
    SEEN_THROUGH = (
        "joined, one group would see through surfaces that the other sees, so they show look-alike "
        "sides; add photos of the way from one to the other"
    )
    NO_PLACEMENT = (
        "their pairs are weak, and disagree with each other or with the strong ones, as those of "
        "look-alike sides do; add photos of the way from one to the other"
    )
    TURNED = (
        "one group lies sideways or upside down, and its matches with the other are wrong; "
        "run with --set extract.rotation_search=true"
    )


@dataclass(frozen=True, eq=False)
class VerifiedPair:
    geometry: TwoViewGeometry
    weight: float
    """How far the pair is trusted where look-alikes compete."""


@dataclass(frozen=True, eq=False)
class ViewGraph:
    images: Mapping[str, ColmapImage]
    """With keypoints in COLMAP's pixel frame."""
    pairs: Mapping[Pair, VerifiedPair]
    overlays: Mapping[Pair, int] = field(default_factory=dict)
    """How many matches of a pair were ignored, since they stay at the same pixels."""
    crashes: Mapping[Pair, str] = field(default_factory=dict)
    """The pairs that have no geometry because COLMAP crashed on them, with the cause."""

    @property
    def inliers(self) -> dict[Pair, int]:
        return {pair: len(one.geometry.inliers) for pair, one in self.pairs.items()}

    @property
    def weights(self) -> dict[Pair, float]:
        return {pair: one.weight for pair, one in self.pairs.items()}

    @property
    def database(self) -> Database:
        return Database(self.images, {pair: one.geometry for pair, one in self.pairs.items()})

    def matched_pixels(self, pair: Pair) -> tuple[np.ndarray, np.ndarray]:
        """The (M, 2) positions of a pair's inliers in each of its photos."""
        in_a, in_b = self.pairs[pair].geometry.inliers.T
        return self.images[pair[0]].keypoints[in_a], self.images[pair[1]].keypoints[in_b]

    def without(self, pairs: Collection[Pair]) -> "ViewGraph":
        gone = set(pairs)
        return replace(self, pairs={p: one for p, one in self.pairs.items() if p not in gone})

    def among(self, photos: Collection[str]) -> "ViewGraph":
        images = {photo: self.images[photo] for photo in sorted(photos)}
        pairs = {(a, b): one for (a, b), one in self.pairs.items() if a in images and b in images}
        return ViewGraph(images, pairs)

    def components(self) -> list["ViewGraph"]:
        """The connected components of two photos or more, the largest first."""
        return [self.among(photos) for photos in connected_components(self.pairs)]
