"""Images of more than 8 bits a value, of which Pillow reads the grey ones alone."""

from pathlib import Path

import cv2
import numpy as np
from PIL import TiffImagePlugin

TAILS = (0.1, 99.9)
"""The percentiles that stand for an image's darkest and brightest, whatever its faulty pixels."""
NARROW = 0.25
"""An image that fills less of its range than this is stretched."""


def tiff_tags(path: Path) -> TiffImagePlugin.ImageFileDirectory_v2 | None:
    """The tags of a TIFF's first image, also if Pillow cannot decode it. None for other files."""
    with path.open("rb") as file:
        header = file.read(16)
        if header[:4] not in TiffImagePlugin.PREFIXES:
            return None
        tags = TiffImagePlugin.ImageFileDirectory_v2(header if header[2] == 43 else header[:8])
        file.seek(tags.next)
        tags.load(file)
    return tags


def is_deep_colour_tiff(tags: TiffImagePlugin.ImageFileDirectory_v2) -> bool:
    bits = np.max(tags.get(TiffImagePlugin.BITSPERSAMPLE, 1))
    return bool(bits > 8 and tags.get(TiffImagePlugin.SAMPLESPERPIXEL, 1) > 1)


def is_deep(path: Path) -> bool:
    """Whether a PNG or PPM has more than 8 bits a value."""
    with path.open("rb") as file:
        header = file.read(1024)
    if header.startswith(b"\x89PNG"):
        return header[24] > 8
    if header.startswith(b"P6"):
        words = b" ".join(line.partition(b"#")[0] for line in header.splitlines()).split()
        return int(words[3]) > 255
    return False


def decode_deep(path: Path) -> np.ndarray:
    """(H, W) grey or (H, W, 3) RGB, in the file's own type. A TIFF comes upright."""
    logging = getattr(cv2.utils, "logging", cv2)  # OpenCV has moved it.
    level = logging.setLogLevel(0)  # Silent.
    try:
        values = cv2.imdecode(np.fromfile(path, np.uint8), cv2.IMREAD_UNCHANGED)
    except cv2.error:
        values = None
    finally:
        logging.setLogLevel(level)
    if values is None:
        raise ValueError("its values cannot be decoded")
    return values if values.ndim == 2 else values[..., 2::-1]


def to_8_bits(deep: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """Sensors often fill only 10 to 14 of the 16 bits, so white is the top of the fewest bits that
    hold the image. Thermal and signed values lie in a band of their own, which is stretched.

    All the values must be finite. Those of the (H, W) `missing` pixels have no say in the scale.
    """
    if missing.all():
        return np.zeros(deep.shape, np.uint8)
    values = deep.astype(np.float32)
    sample = values[~missing].ravel()
    low, high = np.percentile(sample[:: len(sample) // 10**6 + 1], TAILS)
    black, white = 0, 2 ** max(1, int(np.ceil(sample.max())).bit_length()) - 1
    if high > low and (low < 0 or high - low < NARROW * white):
        black, white = low, high
    return np.rint((values - black) * (255 / (white - black))).clip(0, 255).astype(np.uint8)
