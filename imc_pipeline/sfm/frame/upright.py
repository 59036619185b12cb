"""Which way is up in a model, by its photos. Cameras on one line do not tell it by themselves."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np
from scipy.linalg import null_space

from imc_pipeline.colmap.records import SparseImage, SparseModel
from imc_pipeline.errors import InputError
from imc_pipeline.estimation.vanishing_points import find_vanishing_points
from imc_pipeline.geometry.orientation import orient_image, upright_rotation
from imc_pipeline.photos.images import read_header, read_photo
from imc_pipeline.sfm.frame import options


@dataclass(frozen=True, eq=False)
class Horizontals:
    """Directions in a model's frame that should be level."""

    directions: np.ndarray
    """(K, 3)."""
    deviations: np.ndarray
    """(K,), in radians."""
    weights: np.ndarray
    """(K,): below 1 where many photos share an error."""
    rough_up: np.ndarray
    """(3,), within a right angle of the true one."""


def rough_up(model: SparseModel, photos: Mapping[str, Path]) -> np.ndarray:
    """A camera may look straight down, but is seldom upside down or turned to the sky."""
    return np.array([0, -1, -0.5]) @ np.mean(list(_upright_axes(model, photos).values()), axis=0)


def horizontals(model: SparseModel, photos: Mapping[str, Path]) -> Horizontals:
    """From the photos' rows, and from a gimbal's pitch or else the photos' vertical lines."""
    axes = _upright_axes(model, photos)
    pitches = {photo: read_header(photos[photo]).pitch for photo in axes}
    ahead = [
        np.array([0, np.sin(np.radians(pitch)), np.cos(np.radians(pitch))]) @ axes[photo]
        for photo, pitch in pitches.items()
        if pitch is not None
    ]
    kinds = [([own[0] for own in axes.values()], options.ROLL), (ahead, options.GIMBAL)]
    if not ahead and (vertical := _vertical(model, photos)) is not None:
        kinds.append((list(null_space(vertical[None]).T), options.PLUMB))
    rows = [
        (direction, deviation, min(1, options.INDEPENDENT / len(directions)))
        for directions, deviation in kinds
        for direction in directions
    ]
    directions, deviations, weights = map(np.array, zip(*rows, strict=True))
    return Horizontals(directions, deviations, weights, rough_up(model, photos))


def _upright_axes(model: SparseModel, photos: Mapping[str, Path]) -> dict[str, np.ndarray]:
    """The rows are each photo's right, down and forward, as it is shown."""
    return {
        photo: upright_rotation(read_header(photos[photo]).orientation) @ image.camera.R
        for photo, image in model.images.items()
    }


def _vertical(model: SparseModel, photos: Mapping[str, Path]) -> np.ndarray | None:
    """The one that most vanishing points agree on, if three do and the scene is not flat."""
    asked = list(model.images)[:: len(model.images) // options.INDEPENDENT + 1]
    found = [down for p in asked for down in _downwards(model.images[p], photos[p])]
    if not found or _is_flat(model):
        return None
    downs = np.array(found)
    is_near = downs @ downs.T > np.cos(options.OUTLYING * options.PLUMB)
    agreeing = downs[is_near[is_near.sum(axis=1).argmax()]]
    return agreeing.mean(axis=0) if len(agreeing) >= max(3, len(downs) // 2 + 1) else None


def _downwards(image: SparseImage, path: Path) -> Iterator[np.ndarray]:
    """A photo's vertical vanishing point if it has one, as a unit vector in the model's frame."""
    if "FISHEYE" in image.lens or image.lens == "EQUIRECTANGULAR":
        return
    with suppress(InputError):
        photo, scale = read_photo(path), min(1, options.LINES_SIDE / max(image.size))
        small = cv2.resize(photo.pixels, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
        upright = np.ascontiguousarray(orient_image(small, photo.orientation))
        if (points := find_vanishing_points(upright)) is not None:
            x, y, w = points[0, :, 0]
            around_centre = np.array([x, y, 0]) - w * np.array([*upright.shape[1::-1], 0]) / 2
            x, y, _ = around_centre / scale @ upright_rotation(photo.orientation)
            pixel = [x + w * image.size[0] / 2, y + w * image.size[1] / 2, w]
            down = np.linalg.solve(image.camera.K, pixel) @ image.camera.R
            yield down / np.linalg.norm(down)


def _is_flat(model: SparseModel) -> bool:
    centred = model.points - np.median(model.points, axis=0)
    near = centred[np.argsort(np.linalg.norm(centred, axis=1))[: len(centred) * 9 // 10]]
    heights = np.abs(near @ np.linalg.svd(near, full_matrices=False)[2][2])
    depths = [
        np.linalg.norm(model.seen_by(photo) - image.camera.centre, axis=1)
        for photo, image in model.images.items()
    ]
    return bool(np.quantile(heights, 0.75) < options.FLAT * np.median(np.concatenate(depths)))
