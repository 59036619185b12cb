"""What a worker needs to place a query, and why it may not. Pixels are in COLMAP's frame."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from imc_pipeline.colmap.records import ColmapImage, Posed


class Refusal(StrEnum):
    """Why a query has no pose. The value says so to the user."""

    NO_MATCHES = "too few matches with the model's points: it may show another place"
    MISFIT = (
        "it fits the model's points worse than the model's own photos do, as a look-alike "
        "does, or a photo with wrong intrinsics"
    )
    AMBIGUOUS = "it fits two look-alike places about equally"
    UNDETERMINED = "too few or too vague points to fix its position; known intrinsics may help"
    MIRRORED = "mirrored pixels, by its EXIF orientation; save it as it is shown"


@dataclass(frozen=True, eq=False)
class View:
    """A photo of a model, and its matches with a query."""

    model: str
    """The name of the model's folder."""
    image: ColmapImage
    posed: Posed
    points: np.ndarray
    """(N, 3): the point of each keypoint, or NaN."""
    matches: np.ndarray
    """(M, 2) verified matches. Column 0 indexes the query's keypoints."""
    overlap: float | None
    """The matcher's probability that the two show the same thing."""
    is_same_camera: bool = False
    """Whether EXIF says so."""
    is_mirrored: bool = False
    """Whether EXIF says that one of the two is stored as a mirror image."""


@dataclass(frozen=True, eq=False)
class Query:
    image: ColmapImage
    views: list[View]


@dataclass(frozen=True, eq=False)
class Placed:
    model: str
    posed: Posed
