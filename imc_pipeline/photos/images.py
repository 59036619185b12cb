"""Decoding photos as cameras, phones and editors save them."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from PIL import ExifTags, Image, UnidentifiedImageError

from imc_pipeline.errors import InputError
from imc_pipeline.geometry.orientation import inverse, orient_image
from imc_pipeline.photos.deep import decode_deep, is_deep, is_deep_colour_tiff, tiff_tags, to_8_bits
from imc_pipeline.photos.exif import ImageHeader, exif_of, header_of, orientation_of, tiff_exif
from imc_pipeline.photos.formats import HEIC_CURE, HEIC_SUFFIXES, reads_heic
from imc_pipeline.photos.masks import without_transparent
from imc_pipeline.photos.no_data import away_from, filled, find_no_data
from imc_pipeline.records import Photo

MAX_PIXELS = 160_000_000
# Named, so that a file's content cannot select one of Pillow's rarer decoders.
_FORMATS = ("JPEG", "PNG", "TIFF", "WEBP", "PPM", "BMP", "AVIF", "HEIF")
_Tag = ExifTags.Base


def read_photo(path: Path, mask: Path | None = None) -> Photo:
    """Decode an image to 8-bit RGB in its stored frame.

    Where `mask` is black or transparent, no keypoint lies, nor where the image has no data.
    """
    photo = _decode(path)
    if mask is None:
        return photo
    with _naming(mask), _opened(mask) as image:
        allowed = _allowed(image)
    if allowed.shape != photo.pixels.shape[:2]:
        raise InputError(
            f"the mask {mask} is {_size(allowed)} pixels, but {path} is {_size(photo.pixels)}"
        )
    return replace(photo, mask=allowed if photo.mask is None else allowed & photo.mask)


def read_header(path: Path) -> ImageHeader:
    """What is known of an image without decoding it."""
    with _naming(path):
        if tiff := tiff_tags(path):  # Pillow gives a TIFF's upright size, if it opens it at all.
            return header_of(_tiff_size(path, tiff), tiff_exif(path))
        with _opened(path) as image:
            # Asked for EXIF that is not in its header, a PNG decodes itself to look for it.
            tags = exif_of(image) if "exif" in image.info else {}
            return header_of(image.size, tags, image.info.get("xmp") or b"")


def photo_of(image: Image.Image) -> Photo:
    """Transparent pixels are masked. A TIFF comes upright, as Pillow loads it."""
    image.load()  # First, since it takes away the orientation of a TIFF that it has turned.
    # Pillow's own conversion clips deep grey at 255.
    values = np.array(image if image.mode[0] in "IF" else image.convert("RGB"))
    photo = photo_of_values(values, orientation_of(exif_of(image)))
    if image.mode[0] in "IF" or not image.has_transparency_data:
        return photo
    return without_transparent(photo, np.asarray(image.convert("RGBA").getchannel("A")))


def photo_of_values(values: np.ndarray, orientation: int = 1) -> Photo:
    """From (H, W) grey or (H, W, 3) RGB of any type. Pixels without data are masked."""
    mask = None
    if values.dtype != np.uint8:
        if (missing := find_no_data(values)).any():
            values, mask = filled(values, missing), away_from(missing)
        values = to_8_bits(values, missing)
    pixels = np.repeat(values[..., None], 3, axis=2) if values.ndim == 2 else values
    return Photo(np.ascontiguousarray(pixels), orientation, mask)


def _size(image: np.ndarray) -> str:
    return f"{image.shape[1]} x {image.shape[0]}"


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    """Turn whatever goes wrong in decoding an image into one line."""
    try:
        # Pillow warns of large images and of odd metadata, neither of which harms the pixels.
        with warnings.catch_warnings(action="ignore"):
            yield
    except Image.DecompressionBombError as error:
        raise _too_large(path) from error
    except UnidentifiedImageError as error:
        if path.suffix.lower() in HEIC_SUFFIXES and not reads_heic():
            raise InputError(f"cannot read {path}: {HEIC_CURE}") from error
        if path.suffix.lower() == ".avif" and "AVIF" not in _formats():
            raise InputError(f"cannot read {path}: AVIF needs Pillow 11.3 or later") from error
        kinds = "JPEG, PNG, TIFF, WebP, AVIF, HEIC, PPM or BMP"
        raise InputError(f"{path} is not a {kinds} image") from error
    except (OSError, SyntaxError, ValueError, EOFError, LookupError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or f"truncated or damaged ({error})"
        raise InputError(f"cannot read the image {path}: {cause}") from error


@contextmanager
def _opened(path: Path) -> Iterator[Image.Image]:
    # Given a path, Pillow maps a raw TIFF into memory, and garbles one that lies sideways.
    with path.open("rb") as file, Image.open(file, formats=_formats()) as image:
        if image.width * image.height > MAX_PIXELS:
            raise _too_large(path)
        yield image


@cache
def _formats() -> tuple[str, ...]:
    """Those that this Pillow has a decoder for."""
    if reads_heic():
        from pi_heif import register_heif_opener

        register_heif_opener()
    return tuple(name for name in _FORMATS if name in Image.registered_extensions().values())


def _too_large(path: Path) -> InputError:
    return InputError(f"{path} is above the limit of {MAX_PIXELS // 10**6} megapixels")


def _tiff_size(path: Path, tags: Mapping[int, Any]) -> tuple[int, int]:
    width, height = tags[_Tag.ImageWidth], tags[_Tag.ImageLength]
    if width * height > MAX_PIXELS:
        raise _too_large(path)
    return width, height


def _decode(path: Path) -> Photo:
    with _naming(path):
        if tiff := tiff_tags(path):
            _tiff_size(path, tiff)
            if is_deep_colour_tiff(tiff):
                photo = photo_of_values(decode_deep(path))
            else:
                with _opened(path) as image:
                    photo = photo_of(image)
            # Both libraries turn a TIFF upright as they load it, and no other format.
            back = inverse(orientation_of(tiff))
            mask = None if photo.mask is None else orient_image(photo.mask, back)
            return Photo(orient_image(photo.pixels, back), orientation_of(tiff), mask)
        with _opened(path) as image:
            photo = photo_of(image)
            in_colour = image.mode[0] not in "IF"
        if in_colour and is_deep(path):
            deep = photo_of_values(decode_deep(path), photo.orientation)
            return deep if photo.mask is None else without_transparent(deep, photo.mask)
    return photo


def _allowed(mask: Image.Image) -> np.ndarray:
    """Not scaled as a photo is: a mask may mark its allowed pixels with 1."""
    if mask.mode[0] in "IF" or not (mask.has_transparency_data or mask.mode == "P"):
        return np.atleast_3d(np.asarray(mask)).max(axis=2) > 0
    values = np.asarray(mask.convert("RGBA"))
    lit, opaque = values[..., :3].max(axis=2) > 0, values[..., 3] > 0
    # A stencil is black throughout, and speaks by its transparency alone.
    return opaque if not (lit & opaque).any() and not opaque.all() else lit & opaque
