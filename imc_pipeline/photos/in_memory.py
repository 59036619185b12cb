"""Photos that a program hands over: paths, arrays, tensors and Pillow's images."""

import os
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

import numpy as np
from PIL import Image
from PIL.TiffImagePlugin import TiffImageFile

from imc_pipeline.errors import InputError
from imc_pipeline.photos.images import photo_of, photo_of_values, read_photo
from imc_pipeline.photos.masks import without_transparent
from imc_pipeline.records import Photo


@runtime_checkable
class _Tensor(Protocol):
    """Stands for `torch.Tensor`, so that torch is not imported for photos of other kinds."""

    def detach(self) -> Any: ...


Source = Path | str | np.ndarray | Image.Image | _Tensor


def as_photo(source: Source) -> Photo:
    """An array is (H, W) or (H, W, C), and a tensor (C, H, W) or a batch of one.

    The channels are grey, RGB or RGBA. Floats run from 0 to 1 or to 255.
    """
    if isinstance(source, str | os.PathLike):
        return read_photo(Path(source))
    if isinstance(source, Image.Image):
        return _of_pillow(source)
    values = _of_tensor(source) if isinstance(source, _Tensor) else np.asarray(source)
    if values.dtype.kind not in "buif" or not values.ndim:
        kind = type(source).__name__
        raise InputError(f"a photo is a path, an array, a tensor or a PIL image, not {kind}")
    if not values.size or values.ndim == 1 or values.shape[2:] not in ((), (1,), (3,), (4,)):
        raise InputError(
            "a photo's array is (H, W) or (H, W, C), and its tensor (C, H, W), with 1, 3 or 4 "
            f"channels, not {values.shape}"
        )
    values = np.atleast_3d(values)
    photo = photo_of_values(values[..., :3] if values.shape[2] > 1 else values[..., 0])
    return without_transparent(photo, values[..., 3]) if values.shape[2] == 4 else photo


def _of_tensor(source: _Tensor) -> np.ndarray:
    tensor = source.detach().cpu()
    values = (tensor.float() if tensor.is_floating_point() else tensor).numpy()
    if values.ndim == 4 and len(values) == 1:
        values = values[0]
    return np.moveaxis(values, 0, 2) if values.ndim == 3 and len(values) in (1, 3, 4) else values


def _of_pillow(image: Image.Image) -> Photo:
    name = getattr(image, "filename", "")
    try:
        # Knowing its name, Pillow maps a raw TIFF into memory, and garbles one that lies sideways.
        if isinstance(image, TiffImageFile):
            image.filename = ""
        return photo_of(image)
    except (AssertionError, AttributeError, OSError, SyntaxError, ValueError) as error:
        closed = getattr(image, "fp", None) is None or "closed" in str(error)
        cause = "is closed: pass it while it is open" if closed else f"cannot be read ({error})"
        raise InputError(f"the PIL image{f' of {name}' if name else ''} {cause}") from error
    finally:
        if isinstance(image, TiffImageFile):
            image.filename = name


def name_of(source: object) -> str:
    return str(source) if isinstance(source, str | os.PathLike) else "a photo in memory"
