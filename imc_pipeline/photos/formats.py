"""Which files are photos, by their names."""

import re
from collections.abc import Collection
from importlib.util import find_spec
from pathlib import Path

IMAGE_SUFFIXES = (".jpg", ".jpeg", ".png", ".tif", ".tiff", ".webp", ".ppm", ".pgm", ".bmp")
HEIC_SUFFIXES = (".heic", ".heif", ".hif")
HEIC_CURE = 'HEIC needs the heic extra: pip install ".[heic]"'
SECOND_CHOICE = (".jfif", ".jpe", ".pnm", ".avif", *HEIC_SUFFIXES)
"""Read too, unless a copy with one of `IMAGE_SUFFIXES` lies beside, as phones export them."""
VIDEO_SUFFIXES = (".3gp", ".avi", ".m2ts", ".m4v", ".mkv", ".mov", ".mp4", ".mpg", ".mts", ".webm")
UNREAD_SUFFIXES = (
    *(".3fr", ".arw", ".cr2", ".cr3", ".dng", ".nef", ".nrw", ".orf", ".pef", ".raf", ".raw"),
    *(".rw2", ".srw", ".x3f", ".exr", ".gif", ".hdr", ".insp", ".j2k", ".jp2", ".jxl", ".mpo"),
    *(".pfm", ".psd", ".tga", *VIDEO_SUFFIXES),
)
"""Raw photos, rarer formats and videos."""
MASK_ENDINGS = ("_mask", ".mask", "-mask")
_MASK = re.compile(f"(.+)(?:{'|'.join(map(re.escape, MASK_ENDINGS))})", re.IGNORECASE)


def reads_heic() -> bool:
    return find_spec("pi_heif") is not None


def is_read(path: Path) -> bool:
    suffix = path.suffix.lower()
    return reads_heic() if suffix in HEIC_SUFFIXES else suffix in (*IMAGE_SUFFIXES, *SECOND_CHOICE)


def is_video(path: Path) -> bool:
    return path.suffix.lower() in VIDEO_SUFFIXES and path.is_file()


def looks_like_a_photo(path: Path) -> bool:
    return path.suffix.lower() in (*IMAGE_SUFFIXES, *SECOND_CHOICE, *UNREAD_SUFFIXES)


def masks_among(files: Collection[Path]) -> set[Path]:
    """Those named after another of one folder's photos: `a.jpg.png` or `a_mask.png` for `a.jpg`."""
    names, stems = {path.name for path in files}, {path.stem for path in files}
    return {
        path
        for path in files
        if (path.suffix.lower() == ".png" and path.stem in names)
        or ((named := _MASK.fullmatch(path.stem)) and (named[1] in stems or named[1] in names))
    }
