"""Decoding photos as cameras, phones and editors save them."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import ExifTags, Image, TiffImagePlugin, UnidentifiedImageError

from imc_pipeline.errors import InputError
from imc_pipeline.geometry.orientation import inverse, orient_image
from imc_pipeline.records import Photo

MAX_PIXELS = 160_000_000
# Named, so that a file's content cannot select one of Pillow's rarer decoders.
_FORMATS = ("JPEG", "PNG", "TIFF", "WEBP", "PPM", "BMP")
_FOCAL_TAGS = {ExifTags.Base.FocalLength, ExifTags.Base.FocalLengthIn35mmFilm}


@dataclass(frozen=True)
class ImageHeader:
    size: tuple[int, int]
    """The width and height as stored, whatever the EXIF orientation."""
    has_focal_length: bool


def read_photo(path: Path, mask: Path | None = None) -> Photo:
    """Decode an image to 8-bit RGB in its stored frame. Where `mask` is black, no keypoint lies."""
    pixels, orientation = _decode(path)
    if mask is None:
        return Photo(pixels, orientation)
    with _opened(mask) as image:
        # Not scaled as a photo is: a mask may mark its allowed pixels with 1.
        plain = image.convert("RGB") if image.mode in ("P", "LA", "RGBA") else image
        allowed = np.atleast_3d(np.asarray(plain)).max(axis=2) > 0
    if allowed.shape != pixels.shape[:2]:
        raise InputError(
            f"the mask {mask} is {_size(allowed)} pixels, but {path} is {_size(pixels)}"
        )
    return Photo(pixels, orientation, allowed)


def read_header(path: Path) -> ImageHeader:
    """What is known of an image without decoding it."""
    with _opened(path) as image:
        size = image.size
        if isinstance(image, TiffImagePlugin.TiffImageFile):
            # Pillow gives a TIFF's upright size.
            size = image.tag_v2[ExifTags.Base.ImageWidth], image.tag_v2[ExifTags.Base.ImageLength]
        try:
            # Asked for EXIF that is not in its header, a PNG decodes itself to look for it.
            tags = image.getexif().get_ifd(ExifTags.IFD.Exif) if "exif" in image.info else {}
        except SyntaxError:  # Pillow's word for damaged EXIF.
            tags = {}
    return ImageHeader(size, not _FOCAL_TAGS.isdisjoint(tags))


def _size(image: np.ndarray) -> str:
    return f"{image.shape[1]} x {image.shape[0]}"


@contextmanager
def _opened(path: Path) -> Iterator[Image.Image]:
    """Open an image, and turn whatever goes wrong in decoding it into one line."""
    too_large = InputError(f"{path} is above the limit of {MAX_PIXELS // 10**6} megapixels")
    try:
        with (
            # Pillow warns of large images and of odd metadata, neither of which harms the pixels.
            warnings.catch_warnings(action="ignore"),
            # Given a path, it maps a raw TIFF into memory, and garbles one that lies sideways.
            path.open("rb") as file,
            Image.open(file, formats=_FORMATS) as image,
        ):
            if image.width * image.height > MAX_PIXELS:
                raise too_large
            yield image
    except Image.DecompressionBombError as error:
        raise too_large from error
    except UnidentifiedImageError as error:
        raise InputError(f"{path} is not a JPEG, PNG, TIFF, WebP, PPM or BMP image") from error
    except (OSError, SyntaxError, ValueError, EOFError) as error:
        cause = getattr(error, "strerror", None) or f"truncated or damaged ({error})"
        raise InputError(f"cannot read the image {path}: {cause}") from error


def _decode(path: Path) -> tuple[np.ndarray, int]:
    with _opened(path) as image:
        orientation = _orientation(image)
        pixels = _to_rgb(image)
        if image.format == "TIFF":
            # Pillow turns a TIFF upright as it loads it, and no other format.
            pixels = orient_image(pixels, inverse(orientation))
    return pixels, orientation


def _orientation(image: Image.Image) -> int:
    try:
        orientation = image.getexif().get(ExifTags.Base.Orientation, 1)
    except SyntaxError:  # Pillow's word for damaged EXIF.
        return 1
    return int(orientation) if orientation in range(1, 9) else 1


def _to_rgb(image: Image.Image) -> np.ndarray:
    """Alpha is dropped, as COLMAP and OpenCV drop it."""
    if image.mode[0] not in "IF":
        return np.array(image.convert("RGB"))
    # Pillow's own conversion clips deep grey at 255. Sensors often fill only 10 to 14 of the
    # 16 bits, so white is the top of the fewest bits that hold the image.
    grey = np.nan_to_num(np.asarray(image, np.float32), posinf=0).clip(min=0)
    white = 2 ** max(1, int(np.ceil(grey.max())).bit_length()) - 1
    return np.repeat(np.rint(grey * (255 / white)).astype(np.uint8)[..., None], 3, axis=2)
