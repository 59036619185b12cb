"""COLMAP's models and depth maps, in our pixel frame.

COLMAP puts the centre of the top-left pixel at (0.5, 0.5), where we put it at (0, 0).
"""

import re
import signal
from contextlib import suppress
from pathlib import Path

import numpy as np
import pycolmap

from imc_pipeline.errors import InputError
from imc_pipeline.geometry.camera import Camera

HALF_PIXEL = 0.5
"""Added to our coordinates, this gives COLMAP's."""

# Importing pycolmap gives SIGTERM to a handler that prints the stack, and can deadlock doing so.
# Python still knows the one before it, but can put it back only in the main thread.
with suppress(ValueError):
    signal.signal(signal.SIGTERM, signal.getsignal(signal.SIGTERM) or signal.SIG_DFL)


def silence_colmap() -> None:
    """COLMAP logs every step to the terminal and to files. Its failures are raised in any case."""
    pycolmap.logging.logtostderr = True
    pycolmap.logging.minloglevel = int(pycolmap.logging.FATAL)


def read_model(folder: Path) -> pycolmap.Reconstruction:
    """The binary or text model in a folder, or in its `0`, `sparse` or `sparse/0`."""
    silence_colmap()
    for place in (folder, folder / "0", folder / "sparse", folder / "sparse/0"):
        if (place / "images.bin").is_file() or (place / "images.txt").is_file():
            try:
                return pycolmap.Reconstruction(place)
            except (ValueError, RuntimeError, IndexError, MemoryError) as error:
                raise InputError(f"cannot read the COLMAP model in {place}: {error}") from None
    raise InputError(f"{folder} holds no COLMAP model (cameras, images and points3D, .bin or .txt)")


def is_pinhole(lens: pycolmap.Camera) -> bool:
    """Whether K alone describes a lens. A fisheye is no pinhole even with all its terms at zero."""
    return lens.is_perspective_pinhole() and lens.is_undistorted()


def lens_of(image: pycolmap.Image) -> pycolmap.Camera:
    assert image.camera is not None, "every image of a model has a camera"
    return image.camera


def posed_camera(image: pycolmap.Image, lens: pycolmap.Camera | None = None) -> Camera:
    """A registered image's pose, with the K of its own lens or of the one given."""
    intrinsics = (lens or lens_of(image)).calibration_matrix()
    intrinsics[:2, 2] -= HALF_PIXEL
    pose = image.cam_from_world().matrix()
    return Camera(intrinsics, pose[:, :3], pose[:, 3])


def read_colmap_depth(path: Path) -> np.ndarray:
    """The (H, W) float32 depth of a .geometric.bin or .photometric.bin; 0 where it is unknown."""
    content = path.read_bytes()
    header = re.match(rb"(\d{1,6})&(\d{1,6})&1&", content)
    if not header or len(content) - header.end() != 4 * int(header[1]) * int(header[2]):
        raise InputError(f"{path} is not a COLMAP depth map, or is truncated")
    depth = np.frombuffer(content, "<f4", offset=header.end()).reshape(-1, int(header[1]))
    return np.where(np.isfinite(depth) & (depth > 0), depth, np.float32(0))
