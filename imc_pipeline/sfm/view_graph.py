"""The mapper's input: a scene's photos and their verified pairs. Photos are named by their ids."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum

import numpy as np

from imc_pipeline.colmap.records import (
    MIN_MATCHES,
    ColmapCamera,
    ColmapImage,
    Database,
    TwoViewGeometry,
)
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
    UNCONFIRMED = (
        "their pairs are no stronger than others that proved false between look-alikes; add photos "
        "of the way from one to the other"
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


@dataclass(frozen=True)
class CameraGroup:
    """Photos that may be of one camera, whose model is left to the evidence."""

    photos: frozenset[str]
    camera: ColmapCamera
    """What is known of it beforehand. Its number is no single photo's."""
    is_certain: bool
    """Whether the user says that they share it."""


@dataclass(frozen=True, eq=False)
class ViewGraph:
    images: Mapping[str, ColmapImage]
    """With keypoints in COLMAP's pixel frame."""
    pairs: Mapping[Pair, VerifiedPair]
    groups: Sequence[CameraGroup] = ()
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

    def best_pairs(self) -> dict[str, Pair]:
        """The pair of each photo that has the greatest weight."""
        ranked = sorted(self.pairs, key=lambda pair: self.pairs[pair].weight)
        return {photo: pair for pair in ranked for photo in pair}

    def own_cameras(self, photos: Iterable[str]) -> dict[str, ColmapCamera]:
        """A camera for each, of which nothing is known."""
        images = {photo: self.images[photo] for photo in photos}
        return {p: ColmapCamera.guessed(i.number, i.camera.size, None) for p, i in images.items()}

    def with_cameras(self, cameras: Mapping[str, ColmapCamera]) -> "ViewGraph":
        changed = {photo: replace(self.images[photo], camera=cameras[photo]) for photo in cameras}
        return replace(self, images={**self.images, **changed})

    def only(self, pairs: Collection[Pair]) -> "ViewGraph":
        return self.without(self.pairs.keys() - set(pairs))

    def without(self, pairs: Collection[Pair]) -> "ViewGraph":
        gone = set(pairs)
        return replace(self, pairs={p: one for p, one in self.pairs.items() if p not in gone})

    def without_keypoints(self, masks: Mapping[str, np.ndarray]) -> "ViewGraph":
        """Without the matches of the keypoints that the (N,) mask of a photo marks."""
        pairs = {}
        for pair, one in self.pairs.items():
            inliers = one.geometry.inliers
            for side, photo in enumerate(pair):
                inliers = inliers[~masks[photo][inliers[:, side]]] if photo in masks else inliers
            if len(inliers) >= MIN_MATCHES:
                weight = one.weight * len(inliers) / len(one.geometry.inliers)
                pairs[pair] = VerifiedPair(replace(one.geometry, inliers=inliers), weight)
        return replace(self, pairs=pairs)

    def among(self, photos: Collection[str]) -> "ViewGraph":
        images = {photo: self.images[photo] for photo in sorted(photos)}
        pairs = {(a, b): one for (a, b), one in self.pairs.items() if a in images and b in images}
        return ViewGraph(images, pairs, self.groups)

    def components(self) -> list["ViewGraph"]:
        """The connected components of two photos or more, the largest first."""
        return [self.among(photos) for photos in connected_components(self.pairs)]
