"""What goes to COLMAP and what comes back, as values that need no pycolmap.

COLMAP puts the centre of the top-left pixel at (0.5, 0.5), where we put it at (0, 0).
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from imc_pipeline.geometry.camera import Camera
from imc_pipeline.photos.scenes import Pair

HALF_PIXEL = 0.5
"""Added to our coordinates, this gives COLMAP's."""
DEFAULT_MODEL, DEFAULT_FOCAL_LENGTH = "SIMPLE_RADIAL", 1.2
"""COLMAP's guess at an unknown camera. The focal length is a multiple of the longer side."""
MIN_MATCHES = 15
"""COLMAP has no use for a pair with fewer matches."""
PLY_NAME = "points.ply"
SPLATTING_MODEL, TRANSFORMS_NAME = "sparse/0", "transforms.json"
"""Where the loaders of Gaussian splatting and nerfstudio look, beside `images/` and the PLY."""


@dataclass(frozen=True)
class ColmapCamera:
    """Intrinsics in COLMAP's terms and pixel frame. Images share a camera by its number."""

    number: int
    model: str
    size: tuple[int, int]
    """The width and height."""
    focal_length: float
    """In pixels. That of a 360° photo is its pixels to the radian."""
    has_prior: bool = False
    """Whether the focal length is known, and so is not estimated when an image is registered."""
    parameters: tuple[float, ...] = ()
    """All those of the model. If empty, the principal point is central and nothing distorts."""
    is_fixed: bool = False
    """Whether bundle adjustment must leave the camera as it is."""
    is_held: bool = False
    """Whether it must leave the focal length, which the photos do not determine."""

    @classmethod
    def guessed(
        cls, number: int, size: tuple[int, int], prior: float | None, model: str = DEFAULT_MODEL
    ) -> Self:
        """As COLMAP starts a camera, from a `prior` focal length or else from the size."""
        focal_length = prior or DEFAULT_FOCAL_LENGTH * max(size)
        return cls(number, model, size, focal_length, has_prior=prior is not None)

    @property
    def is_fisheye(self) -> bool:
        return "FISHEYE" in self.model


@dataclass(frozen=True, eq=False)
class ColmapImage:
    name: str
    """The file's path in the scene's folder of photos."""
    number: int
    camera: ColmapCamera
    keypoints: np.ndarray
    """(N, 2) float32, handed over as they are."""


@dataclass(frozen=True, eq=False)
class Posed:
    """A photo's pose, from world to camera, and what else is known of it."""

    R: np.ndarray
    T: np.ndarray
    camera: ColmapCamera | None = None
    inliers: int | None = None
    """How many of a model's points it sees."""
    number: int | None = None
    """Its image id in that model."""

    @property
    def centre(self) -> np.ndarray:
        return -self.R.T @ self.T


@dataclass(frozen=True, eq=False)
class TwoViewGeometry:
    """What COLMAP's verification makes of a pair's matches."""

    inliers: np.ndarray
    """(M, 2) indices of keypoints. Empty if COLMAP finds no geometry, or a watermark."""
    is_planar: bool
    """Whether one homography explains the inliers, as for a plane or a camera that only turns."""
    pickled: bytes
    """The `pycolmap.TwoViewGeometry` itself, for COLMAP's database."""


@dataclass(frozen=True, eq=False)
class Database:
    """What COLMAP's mapper reads. Images are named by their ids."""

    images: Mapping[str, ColmapImage]
    geometries: Mapping[Pair, TwoViewGeometry]

    def among(self, ids: Collection[str]) -> "Database":
        images = {image: self.images[image] for image in ids}
        pairs = [(a, b) for a, b in self.geometries if a in images and b in images]
        return Database(images, {pair: self.geometries[pair] for pair in pairs})


@dataclass(frozen=True)
class ModelFiles:
    """A whole scene's model, ready to be written."""

    files: dict[str, bytes]
    photos: list[str]
    """The ids of the registered images."""
    points: int
    reprojection_error: float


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
    keypoint_indices: np.ndarray
    """(N,): the keypoint of each observation."""

    def in_view(self, points: np.ndarray) -> np.ndarray:
        """The (N,) mask of the (N, 3) points that its pinhole puts inside the photo."""
        pixels, depths = self.camera.project(points)
        return np.asarray((depths > 0) & ((pixels >= 0) & (pixels < self.size)).all(axis=1))


@dataclass(frozen=True, eq=False)
class SparseModel:
    images: dict[str, SparseImage]
    """By the file name that the model holds."""
    point_ids: np.ndarray
    """(P,) int64, ascending."""
    points: np.ndarray
    """(P, 3)."""

    def rows_of(self, name: str) -> np.ndarray:
        """The (N,) indices in `points` of those that an image sees."""
        return np.searchsorted(self.point_ids, self.images[name].point_ids)

    def sightings(self) -> csr_array:
        """(images, P): 1 where an image sees a point."""
        rows = [self.rows_of(name) for name in self.images]
        starts, seen = np.cumsum([0, *map(len, rows)]), np.concatenate(rows)
        shape = len(rows), len(self.points)
        return csr_array((np.ones(len(seen), np.float32), seen, starts), shape=shape)

    def seen_by(self, name: str) -> np.ndarray:
        """The (N, 3) points that an image sees."""
        return self.points[self.rows_of(name)]
