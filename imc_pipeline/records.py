"""The values that pass between stages.

Points are (x, y) in the stored pixel frame of their image, with the centre of the top-left
pixel at (0, 0).
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from imc_pipeline.geometry.orientation import orient_points


@dataclass(frozen=True, eq=False)
class Photo:
    """A decoded image, as stored: its EXIF orientation is noted and not applied."""

    pixels: np.ndarray
    """(H, W, 3) uint8 RGB."""
    orientation: int = 1
    """The EXIF orientation, 1 to 8."""
    mask: np.ndarray | None = None
    """(H, W) bool, true where keypoints are allowed."""


@dataclass(frozen=True, eq=False)
class Features:
    """The keypoints of one image, strongest first."""

    keypoints: np.ndarray
    """(N, 2) float32."""
    descriptors: np.ndarray
    """(N, D) float32, of unit length."""
    scores: np.ndarray
    """(N,) float32."""
    size: tuple[int, int]
    """The image's width and height."""
    orientation: int = 1
    """The EXIF orientation that makes the image upright. Descriptors are of the upright image."""
    space: str = ""
    """Names the descriptor, so that a matcher knows whether it was trained on it."""
    turned: np.ndarray | None = None
    """What a detector may give for rotation search: the (N, 3, D) descriptors in the upright image
    rotated by each of `QUARTER_ROTATIONS`. The extract stage moves them into `warped`."""
    views: np.ndarray | None = None
    """(V, 2, 2): the affine transform from the upright image to each synthetic view of it."""
    warped: np.ndarray | None = None
    """(V, N, D) float16: the descriptors in each view. The first are `descriptors`."""
    picture: tuple[int, int] | None = None
    """For rotation search, the sides of the picture within an image that was rotated and padded."""
    vanishing_points: np.ndarray | None = None
    """(V, 3, 3): of the photo's vertical and horizontal lines, which tell verification about its
    camera. They stay in the stored frame."""
    grey: np.ndarray | None = None
    """(H, W) uint8: the upright image at the size of extraction, against which guided matching
    checks its matches."""

    def __len__(self) -> int:
        return len(self.keypoints)

    def upright(self) -> Self:
        """The same features, with positions in the frame of the upright image."""
        keypoints, size = orient_points(self.keypoints, self.size, self.orientation)
        return replace(self, keypoints=keypoints, size=size, orientation=1)

    def take(self, index: np.ndarray | slice) -> Self:
        """The keypoints that an index array, a mask or a slice selects."""
        return replace(
            self,
            keypoints=self.keypoints[index],
            descriptors=self.descriptors[index],
            scores=self.scores[index],
            turned=None if self.turned is None else self.turned[index],
            warped=None if self.warped is None else self.warped[:, index],
        )


@dataclass(frozen=True, eq=False)
class Matches:
    """Correspondences between the keypoints of images a and b."""

    indices: np.ndarray
    """(M, 2) int32; column 0 indexes a."""
    scores: np.ndarray
    """(M,) float32 confidences in [0, 1]."""
    overlap: float | None = None
    """The probability that the images show the same thing at all, and not a look-alike, if the
    matcher estimates it. It assumes that true and false pairs are equally common."""

    def __len__(self) -> int:
        return len(self.indices)

    @classmethod
    def empty(cls) -> Self:
        return cls(np.zeros((0, 2), np.int32), np.zeros(0, np.float32))

    def take(self, index: np.ndarray | slice) -> Self:
        """The matches that an index array, a mask or a slice selects."""
        return replace(self, indices=self.indices[index], scores=self.scores[index])

    def swapped(self) -> Self:
        """The same matches between b and a."""
        return replace(self, indices=self.indices[:, ::-1].copy())

    def points(self, a: Features, b: Features) -> tuple[np.ndarray, np.ndarray]:
        """The (M, 2) matched positions in each image."""
        return a.keypoints[self.indices[:, 0]], b.keypoints[self.indices[:, 1]]


@dataclass(frozen=True, eq=False)
class Anchors(Matches):
    """SMFNet's seed correspondences, most confident first.

    They have an `overlap` only if SMFNet found next to nothing, and so doubts that there is one.
    """


@dataclass(frozen=True, eq=False)
class PointMatches:
    """A detector-free matcher's correspondences, which are positions and not keypoints."""

    in_a: np.ndarray
    """(M, 2) float32."""
    in_b: np.ndarray
    scores: np.ndarray
    """(M,) float32 confidences in [0, 1]."""
