"""What goes to COLMAP and what comes back, as values that need no pycolmap.

COLMAP puts the centre of the top-left pixel at (0.5, 0.5), where we put it at (0, 0).
"""

import pickle
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from imc_pipeline.colmap.verdict import Verdict
from imc_pipeline.geometry.camera import Camera
from imc_pipeline.photos.scenes import Pair

HALF_PIXEL = 0.5
"""Added to our coordinates, this gives COLMAP's."""
HIGHEST_ODDS = 100
"""No matcher's probability of an overlap is trusted beyond these odds."""
SPLATTING_MODEL, SPLATTING_CLOUD, TRANSFORMS_NAME = "sparse/0", "points.ply", "transforms.json"
"""Where the loaders of Gaussian splatting and nerfstudio look, beside `images/`."""


@dataclass(frozen=True)
class Sealed:
    """One of pycolmap's objects on its way between workers. Only they open it."""

    content: bytes

    @classmethod
    def of(cls, value: object) -> Self:
        return cls(pickle.dumps(value))

    def open(self) -> Any:
        return pickle.loads(self.content)


@dataclass(frozen=True)
class Intrinsics:
    """In COLMAP's own terms and pixel frame."""

    model: str
    parameters: tuple[float, ...]
    """Empty if only the model is named."""


@dataclass(frozen=True)
class Lens:
    """How to make a camera, which several images may share."""

    number: int
    photo: Path
    """Gives the size, and the guess if nothing is `given`."""
    given: Intrinsics | None = None
    is_fixed: bool = False
    """Whether the mapper must leave the given parameters as they are."""
    checks_exif: bool = True
    """Whether a stale focal length in EXIF is ignored."""


@dataclass(frozen=True)
class Link:
    """What COLMAP's verification found of a pair that it accepts."""

    inliers: int
    has_depth: bool
    """False where one homography explains the inliers."""
    overlap: float | None = None
    """The matcher's probability that the photos show the same thing, if it gave one."""


@dataclass(frozen=True, eq=False)
class ColmapImage:
    """One image as COLMAP takes it."""

    name: str
    """The file's path in the scene's folder of photos."""
    number: int
    """The id of the image."""
    lens: Sealed
    """Its `pycolmap.Camera`."""
    keypoints: np.ndarray
    """(N, 2), handed over as they are."""
    calibrated: bool = False
    """Whether the camera was given, and so is held fixed."""


@dataclass(frozen=True, eq=False)
class ViewGraph:
    views: Mapping[str, ColmapImage]
    geometries: Mapping[Pair, Sealed]
    """Each a `pycolmap.TwoViewGeometry`."""
    crashes: Mapping[Pair, str] = field(default_factory=dict)
    """The pairs that have no geometry because COLMAP crashed on them, with the cause."""
    links: Mapping[Pair, Link] = field(default_factory=dict)
    overlays: Mapping[Pair, int] = field(default_factory=dict)
    """How many matches of a pair were ignored, since they stay at the same pixels."""

    @property
    def inliers(self) -> dict[Pair, int]:
        return {pair: link.inliers for pair, link in self.links.items()}

    @property
    def strengths(self) -> dict[Pair, float]:
        """How far each pair is trusted where look-alikes compete: its inliers, multiplied by the
        odds of an overlap if the matcher gave them for every pair."""
        odds = {
            pair: link.overlap / (1 - link.overlap + 1 / HIGHEST_ODDS)
            for pair, link in self.links.items()
            if link.overlap is not None
        }
        odds = odds if len(odds) == len(self.links) else {}
        return {pair: count * odds.get(pair, 1) for pair, count in self.inliers.items()}

    def without(self, pairs: Collection[Pair]) -> "ViewGraph":
        gone = set(pairs)
        geometries = {pair: one for pair, one in self.geometries.items() if pair not in gone}
        links = {pair: link for pair, link in self.links.items() if pair not in gone}
        return replace(self, geometries=geometries, links=links)

    def among(self, ids: Collection[str]) -> "ViewGraph":
        views = {image: self.views[image] for image in ids}
        pairs = [(a, b) for a, b in self.geometries if a in views and b in views]
        links = {pair: self.links[pair] for pair in pairs if pair in self.links}
        return ViewGraph(views, {pair: self.geometries[pair] for pair in pairs}, links=links)

    def islands(self) -> list["ViewGraph"]:
        """The parts that links hold together, of two views or more."""
        island = {image: {image} for image in self.views}
        for a, b in self.links:
            if island[a] is not island[b]:
                small, large = sorted((island[a], island[b]), key=len)
                large |= small
                island |= dict.fromkeys(small, large)
        distinct = {id(members): members for members in island.values() if len(members) > 1}
        return [self.among(sorted(members)) for members in distinct.values()]


@dataclass(frozen=True, eq=False)
class BagModel:
    """What the multiview task scores."""

    cameras: dict[str, Camera]
    points: int
    track_length: float
    cloud: np.ndarray
    """A (K, 3) sample of the points."""


@dataclass(frozen=True)
class ModelFiles:
    """A whole scene's model, ready to be written."""

    files: dict[str, bytes]
    cameras: dict[str, Camera]
    """By the ids of the registered images."""
    points: int
    reprojection_error: float


@dataclass(frozen=True)
class Mapped:
    """A whole scene's models, the largest first, and the verdict on them."""

    models: list[ModelFiles]
    verdict: Verdict


@dataclass(frozen=True, eq=False)
class PhotoFit:
    """How a model holds one of its photos."""

    camera: Camera
    long_side: int
    points: int
    """How many of the model's points it sees."""
    coverage: float
    """The share of the photo within their convex hull."""
    error: float
    """Their median reprojection error, in pixels."""
    prior: float | None
    """The focal length that was given or is in EXIF."""
    is_fixed: bool
    """Whether the intrinsics were given, and not refined."""
    is_fisheye: bool
    barrel: float
    """The share by which the default camera's radial term pulls in the corners."""


@dataclass(frozen=True, eq=False)
class ModelFit:
    """What the checks of a model go by. Photos are named by their ids."""

    photos: Mapping[str, PhotoFit]
    inliers: Mapping[Pair, int]
    """Of each verified pair of these photos."""
    explained: Mapping[Pair, float]
    """The share of those inliers that the model's cameras explain."""
    conflicts: list[Pair]
    """Each photo that sees through another's points, and that other."""


@dataclass(frozen=True, eq=False)
class SparseImage:
    """A registered image of a model, in our pixel frame."""

    camera: Camera
    size: tuple[int, int]
    """The width and height."""
    lens: str
    """COLMAP's name for the camera model."""
    is_pinhole: bool
    """Whether the camera's K alone describes the lens."""
    point_ids: np.ndarray
    """(N,) int64. The observations that share an id are a track."""


@dataclass(frozen=True, eq=False)
class SparseModel:
    images: dict[str, SparseImage]
    """By the file name that the model holds."""
    point_ids: np.ndarray
    """(P,) int64, ascending."""
    points: np.ndarray
    """(P, 3)."""

    def seen_by(self, name: str) -> np.ndarray:
        """The (N, 3) points that an image sees."""
        return self.points[np.searchsorted(self.point_ids, self.images[name].point_ids)]
