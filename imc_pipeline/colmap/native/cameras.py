"""COLMAP's camera models: from pixels to rays and back, in COLMAP's pixel frame."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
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


def from_native(native: pycolmap.Camera, start: ColmapCamera) -> ColmapCamera:
    """What has become of a camera."""
    focal_length = native.mean_focal_length() if native.is_perspective() else start.focal_length
    return replace(start, focal_length=focal_length, parameters=tuple(native.params))


def held_cameras(cameras: Collection[ColmapCamera]) -> tuple[bool, set[int]]:
    """Whether to adjust focal lengths, and the numbers of the cameras to leave as they are.

    COLMAP holds either all focal lengths or whole cameras. So a held camera's distortion is
    adjusted only if no other camera's focal length is.
    """
    any_free = any(not (camera.is_fixed or camera.is_held) for camera in cameras)
    return any_free, {c.number for c in cameras if c.is_fixed or (c.is_held and any_free)}


def rays(camera: ColmapCamera, pixels: np.ndarray) -> np.ndarray:
    """The (N, 3) unit vectors through (N, 2) pixels, in the camera's frame."""
    return np.asarray(to_native(camera).cam_ray_from_img(pixels.astype(float))).reshape(-1, 3)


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
