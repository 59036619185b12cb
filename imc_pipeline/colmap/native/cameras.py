"""COLMAP's camera models: from pixels to rays and back, in COLMAP's pixel frame."""

from contextlib import suppress
from pathlib import Path

import numpy as np
import pycolmap

from imc_pipeline.colmap.records import ColmapCamera
from imc_pipeline.photos.images import read_header


def to_native(camera: ColmapCamera) -> pycolmap.Camera:
    native = pycolmap.Camera.create_from_model_name(
        camera.number, camera.model, camera.focal_length, *camera.size
    )
    native.has_prior_focal_length = camera.has_prior
    if camera.parameters:
        native.params = camera.parameters
    return native


def from_native(native: pycolmap.Camera, is_fixed: bool = False) -> ColmapCamera:
    return ColmapCamera(
        native.camera_id,
        native.model_name,
        (native.width, native.height),
        native.mean_focal_length(),
        native.has_prior_focal_length,
        tuple(native.params),
        is_fixed,
    )


def on_plane(camera: ColmapCamera, pixels: np.ndarray) -> np.ndarray:
    """Where the rays through (N, 2) pixels reach depth 1."""
    return np.nan_to_num(np.asarray(to_native(camera).cam_from_img(pixels.astype(float))))


def project(camera: ColmapCamera, points: np.ndarray) -> np.ndarray:
    """The (N, 2) pixels of (N, 3) points in the camera's frame; NaN for those behind it."""
    return np.asarray(to_native(camera).img_from_cam(points)).reshape(-1, 2)


def exif_focal_length(photo: Path) -> float | None:
    """In pixels. COLMAP is asked first, since it knows the sensors of many cameras."""
    with suppress(ValueError):  # A format that COLMAP cannot decode.
        camera = pycolmap.infer_camera_from_image(photo)
        if camera.has_prior_focal_length:
            return float(camera.mean_focal_length())
    return read_header(photo).focal_length
