"""Photos that a program hands over: paths, arrays and Pillow's images."""

import os
from pathlib import Path

import numpy as np
from PIL import Image

from imc_pipeline.errors import InputError
from imc_pipeline.photos.images import as_rgb, photo_of, read_photo
from imc_pipeline.records import Photo

Source = Path | str | np.ndarray | Image.Image


def as_photo(source: Source) -> Photo:
    """An array is (H, W) grey, or (H, W, C) grey, RGB or RGBA. Floats run from 0 to 1 or to 255."""
    if isinstance(source, str | os.PathLike):
        return read_photo(Path(source))
    if isinstance(source, Image.Image):
        return photo_of(source)
    values = np.asarray(source)
    if values.dtype.kind not in "buif" or not values.ndim:
        raise InputError(f"a photo is a path, an array or a PIL image, not {type(source).__name__}")
    if not values.size or values.ndim == 1 or values.shape[2:] not in ((), (1,), (3,), (4,)):
        raise InputError(f"a photo's array is (H, W) or (H, W, 1, 3 or 4), not {values.shape}")
    values = np.atleast_3d(values)
    return Photo(
        np.ascontiguousarray(as_rgb(values[..., :3] if values.shape[2] > 1 else values[..., 0]))
    )


def name_of(source: Source) -> str:
    return str(source) if isinstance(source, str | os.PathLike) else "a photo in memory"
