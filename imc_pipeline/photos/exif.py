"""What a photo's EXIF says about its orientation, its camera and where it was taken."""

import math
import re
import struct
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from PIL import ExifTags, Image

FILM_DIAGONAL = 43.27
"""Of 35 mm film, in millimetres."""
SMALLEST_SENSOR = 4.0
"""The longer side, in millimetres. A compact camera's has 6, and an old phone's 4.5."""
SAME_SIZE = 0.02
"""Raw converters trim a photo's border by less than this share."""
_Tag, _Gps = ExifTags.Base, ExifTags.GPS
_CAMERA_TAGS = (_Tag.Make, _Tag.Model, _Tag.BodySerialNumber, _Tag.LensModel)
_FOCAL_TAGS = (_Tag.FocalLength, _Tag.FocalLengthIn35mmFilm)
_MILLIMETRES = {2: 25.4, 3: 10.0, 4: 1.0, 5: 0.001}
"""In each of EXIF's units of the focal plane's resolution."""
_GIMBAL_PITCH = re.compile(rb"(?:Gimbal|Camera)PitchDegree[=\"'>]+([-+]?\d+(?:\.\d+)?)")
"""In XMP, as an attribute or an element."""
_DAMAGE = (SyntaxError, struct.error)
"""Pillow's words for damaged EXIF."""
_UNUSABLE = (LookupError, TypeError, ValueError, ZeroDivisionError)
"""What a missing tag raises, or one of the wrong type."""

Tags = Mapping[int, Any]


@dataclass(frozen=True)
class ImageHeader:
    size: tuple[int, int]
    """The width and height as stored, whatever the EXIF orientation."""
    has_focal_length: bool = False
    """Whether EXIF has one in millimetres."""
    focal_length: float | None = None
    """In pixels, if EXIF also tells the size of the sensor."""
    camera: str | None = None
    """Equal for photos whose EXIF tells of one camera, lens and zoom."""
    gps: tuple[float, float, float] | None = None
    """The latitude and longitude in degrees, and the altitude in metres."""
    orientation: int = 1
    """EXIF's, from 1 to 8."""
    is_stale: bool = False
    """Whether the photo has been resized in a way that makes EXIF's focal length wrong."""
    pitch: float | None = None
    """Of a drone's gimbal, in degrees above the horizon."""


def header_of(size: tuple[int, int], tags: Tags, xmp: bytes = b"") -> ImageHeader:
    pitch = _GIMBAL_PITCH.search(xmp)
    camera = repr([tags.get(tag) for tag in (*_CAMERA_TAGS, *_FOCAL_TAGS)])
    return ImageHeader(
        size,
        any(tag in tags for tag in _FOCAL_TAGS),
        _focal_length(size, tags),
        camera if _Tag.Model in tags else None,
        _gps(tags),
        orientation_of(tags),
        _is_stale(size, tags),
        float(pitch[1]) if pitch else None,
    )


def exif_of(image: Image.Image) -> Tags:
    with suppress(*_DAMAGE):
        return _flattened(image.getexif())
    return {}


def tiff_exif(path: Path) -> Tags:
    """The tags of a TIFF, also of one that Pillow cannot open as an image."""
    with path.open("rb") as file, suppress(*_DAMAGE):
        exif = Image.Exif()
        exif.bigtiff = file.read(4)[2] == ord("+")
        file.seek(0)
        exif.load_from_fp(file)
        return _flattened(exif)
    return {}


def orientation_of(tags: Tags) -> int:
    orientation = tags.get(_Tag.Orientation, 1)
    return int(orientation) if orientation in range(1, 9) else 1


def _flattened(exif: Image.Exif) -> Tags:
    return {**exif.get_ifd(ExifTags.IFD.Exif), **exif, _Tag.GPSInfo: exif.get_ifd(_Tag.GPSInfo)}


def _is_stale(size: tuple[int, int], tags: Tags) -> bool:
    """Whether the focal length rests on the pixel pitch of a photo that has since been resized.

    The focal length on 35 mm film does not mind that. An editor may leave the original's size in
    EXIF, or correct it and leave the pitch, which then tells of a sensor that no camera has.
    """
    with suppress(*_UNUSABLE):
        if float(tags[_Tag.FocalLengthIn35mmFilm]) > 0:
            return False
    with suppress(*_UNUSABLE):
        unit = _MILLIMETRES[tags.get(_Tag.FocalPlaneResolutionUnit, 2)]
        sensor = max(size) / float(tags[_Tag.FocalPlaneXResolution]) * unit
        if sensor < SMALLEST_SENSOR:
            return True
        noted = max(tags[_Tag.ExifImageWidth], tags[_Tag.ExifImageHeight])
        return not math.isclose(noted, max(size), rel_tol=SAME_SIZE)
    return False


def _focal_length(size: tuple[int, int], tags: Tags) -> float | None:
    with suppress(*_UNUSABLE):
        if (on_film := float(tags[_Tag.FocalLengthIn35mmFilm])) > 0:
            return on_film / FILM_DIAGONAL * math.hypot(*size)
    with suppress(*_UNUSABLE):
        unit = _MILLIMETRES[tags[_Tag.FocalPlaneResolutionUnit]]
        pixels = float(tags[_Tag.FocalLength]) * float(tags[_Tag.FocalPlaneXResolution]) / unit
        if pixels > 0:
            return pixels
    return None


def _gps(tags: Tags) -> tuple[float, float, float] | None:
    """As in COLMAP's own import, a position without an altitude is none."""
    with suppress(*_UNUSABLE):
        gps = tags[_Tag.GPSInfo]
        latitude = _degrees(gps[_Gps.GPSLatitude], gps.get(_Gps.GPSLatitudeRef) in ("S", "s"))
        longitude = _degrees(gps[_Gps.GPSLongitude], gps.get(_Gps.GPSLongitudeRef) in ("W", "w"))
        below_the_sea = gps.get(_Gps.GPSAltitudeRef) in (1, b"\1")
        altitude = float(gps[_Gps.GPSAltitude]) * (-1 if below_the_sea else 1)
        if abs(latitude) <= 90 and abs(longitude) <= 180 and math.isfinite(altitude):
            return latitude, longitude, altitude
    return None


def _degrees(parts: tuple[float, float, float], negative: bool) -> float:
    degrees, minutes, seconds = map(float, parts)
    return (degrees + minutes / 60 + seconds / 3600) * (-1 if negative else 1)
