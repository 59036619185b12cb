"""Evidence that one photo lies sideways or upside down against another.

Learned features tolerate little rotation, and then match poorly or wrongly. SIFT does not mind it,
so its matches on small copies of the photos show whether rotation is the cause.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import cv2
import numpy as np

from imc_pipeline.errors import InputError
from imc_pipeline.geometry.epipolar import FEW_INLIERS
from imc_pipeline.geometry.orientation import orient_image, orient_points
from imc_pipeline.geometry.quick_fit import quick_fundamental
from imc_pipeline.geometry.resize import fitted_size, resize_image
from imc_pipeline.photos.images import read_photo
from imc_pipeline.records import Photo

TURNED = 45
"""In degrees. Photos that are rolled further against each other need the rotation search."""
CURE = "run with --set extract.rotation_search=true"
LONG_SIDE, KEYPOINTS = 512, 1000
"""Enough to recognise an overlap, in a tenth of a second for each photo."""
RATIO = 0.8
"""Of Lowe's test."""
TOLERANCE = 2.0
"""The largest distance of an inlier from its epipolar line, in pixels of the small copies."""
MOST_SUSPECTS, MOST_PARTNERS = 10, 12
"""One finding is enough to name the cure, so the search of a large scene is cut short."""


@dataclass(frozen=True, eq=False)
class ThumbnailFeatures:
    """A photo's SIFT features, after its EXIF orientation is applied."""

    points: np.ndarray
    """(N, 2), in longer sides of the photo."""
    descriptors: np.ndarray
    """(N, 128) uint8."""
    angles: np.ndarray
    """(N,): each keypoint's own direction, in degrees."""
    orientation: int = 1

    @classmethod
    def of(cls, source: Photo | Path) -> "ThumbnailFeatures":
        """A photo that cannot be read has no features."""
        nothing = cls(np.zeros((0, 2)), np.zeros((0, 128), np.uint8), np.zeros(0))
        try:
            photo = read_photo(source) if isinstance(source, Path) else source
        except InputError:
            return nothing
        grey = small_grey(photo, LONG_SIDE)
        found, descriptors = cv2.SIFT.create(KEYPOINTS).detectAndCompute(grey, None)
        if not found:
            return nothing
        points, angles = np.array([one.pt for one in found]), np.array([one.angle for one in found])
        return cls(
            points / max(grey.shape), descriptors.astype(np.uint8), angles, photo.orientation
        )

    def upright(self, stored: np.ndarray) -> np.ndarray:
        """(M, 2) points of the stored photo, turned as the thumbnail is, but for a shift."""
        return orient_points(stored, (1, 1), self.orientation)[0]

    def mirrored(self) -> "ThumbnailFeatures":
        """Those of the mirror image, at the same points. It reverses the cells and the bins."""
        cells = self.descriptors.reshape(-1, 4, 4, 8)[:, ::-1, :, ::-1]
        return replace(self, descriptors=np.roll(cells, 1, axis=3).reshape(-1, 128))

    def matches(self, other: "ThumbnailFeatures") -> tuple[np.ndarray, np.ndarray]:
        """The (M,) indices in each of the mutual nearest neighbours that pass Lowe's test."""
        if min(len(self.points), len(other.points)) < FEW_INLIERS:
            return np.zeros(0, int), np.zeros(0, int)
        squares = 1 - _root_sift(self.descriptors) @ _root_sift(other.descriptors).T
        i, j = np.arange(len(squares)), squares.argmin(axis=1)
        least = squares[i, j]
        is_mutual = least <= squares.min(axis=0)[j]
        squares[i, j] = np.inf
        kept = is_mutual & (least < RATIO**2 * squares.min(axis=1))
        return i[kept], j[kept]

    def roll_to(self, other: "ThumbnailFeatures") -> float | None:
        """In degrees, or None if the photos are not seen to overlap."""
        i, j = self.matches(other)
        if len(i) < FEW_INLIERS:
            return None
        pixels = LONG_SIDE * self.points[i], LONG_SIDE * other.points[j]
        _, inliers = quick_fundamental(*pixels, TOLERANCE)
        if inliers.sum() < FEW_INLIERS:
            return None
        i, j = i[inliers], j[inliers]
        roll = roll_of(self.points[i], other.points[j])
        # Chance matches on foliage or paving can fit an F, but their directions turn every way.
        misses = degrees_between(other.angles[j] - self.angles[i], roll)
        return roll if np.median(misses) < TURNED else None

    def is_turned_against(self, other: "ThumbnailFeatures") -> bool:
        return abs(self.roll_to(other) or 0) > TURNED


def small_grey(photo: Photo, long_side: int) -> np.ndarray:
    """(H, W) uint8, after its EXIF orientation is applied."""
    grey = cv2.cvtColor(photo.pixels, cv2.COLOR_RGB2GRAY)
    small = resize_image(grey, fitted_size((grey.shape[1], grey.shape[0]), long_side))
    return orient_image(small, photo.orientation)


def _root_sift(descriptors: np.ndarray) -> np.ndarray:
    totals = descriptors.sum(axis=1, keepdims=True, dtype=np.float32)
    return np.asarray(np.sqrt(descriptors / totals.clip(min=1)))


def roll_of(a: np.ndarray, b: np.ndarray) -> float:
    """The angle, in degrees, of the similarity that best takes (M, 2) points to their matches."""
    first, second = ((points - points.mean(axis=0)) @ [1, 1j] for points in (a, b))
    return float(np.angle(np.vdot(first, second), deg=True))


def degrees_between(first: np.ndarray | float, second: float) -> np.ndarray:
    """From 0 to 180, the shorter way round."""
    return np.abs((np.asarray(first) - second + 180) % 360 - 180)


def turned_photos(
    suspects: Collection[str], others: Collection[str], sift: Callable[[str], ThumbnailFeatures]
) -> list[str]:
    """The suspects that are turned against one of the `others` nearest to them by name."""
    order = {name: place for place, name in enumerate(sorted({*suspects, *others}))}

    def partners(suspect: str) -> Sequence[str]:
        rest = sorted(set(others) - {suspect})
        return sorted(rest, key=lambda name: abs(order[name] - order[suspect]))[:MOST_PARTNERS]

    return [
        suspect
        for suspect in sorted(suspects)[:MOST_SUSPECTS]
        if any(sift(suspect).is_turned_against(sift(other)) for other in partners(suspect))
    ]
