"""What an image's header tells, which is far quicker to read than its pixels."""

from dataclasses import dataclass
from pathlib import Path

from PIL import ExifTags, TiffImagePlugin

from imc_pipeline.data.images import _opened

_FOCAL_TAGS = {ExifTags.Base.FocalLength, ExifTags.Base.FocalLengthIn35mmFilm}


@dataclass(frozen=True)
class ImageHeader:
    size: tuple[int, int]
    """The width and height as stored, whatever the EXIF orientation."""
    has_focal_length: bool


def read_header(path: Path) -> ImageHeader:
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
