"""Photos side by side, with matches drawn on them."""

import io
from collections.abc import Sequence
from functools import partial

import cv2
import numpy as np
from PIL import Image

from imc_pipeline.engine.executor import call_with_zlib
from imc_pipeline.geometry.orientation import orient_image, orient_points
from imc_pipeline.geometry.resize import resize_image, resize_points
from imc_pipeline.photos.drawn import marking
from imc_pipeline.records import Photo

MOST_LINES = 120
"""Every match gets its dots, but more lines than this would hide the photos."""
GREEN, RED, ORANGE = (40, 220, 90), (255, 40, 110), (255, 166, 48)
_GAP, _SHIFT = 6, 4

Colour = tuple[int, int, int]


class Canvas:
    """Photos, upright and side by side at one height."""

    def __init__(self, photos: Sequence[Photo], height: int) -> None:
        self.photos = photos
        upright = [orient_image(photo.pixels, photo.orientation) for photo in photos]
        widths = [np.clip(height * im.shape[1] // im.shape[0], 1, 3 * height) for im in upright]
        self.sizes = [(int(width), height) for width in widths]
        self.lefts = [int(sum(widths[:number])) + number * _GAP for number in range(len(widths))]
        gap = np.full((height, _GAP, 3), 255, np.uint8)
        parts = [part for im in map(resize_image, upright, self.sizes) for part in (gap, im)]
        self.pixels = np.hstack(parts[1:])

    def on_canvas(self, points: Sequence[np.ndarray]) -> np.ndarray:
        """The (photos, M, 2) positions on the canvas of (M, 2) points in each stored frame."""
        positions = []
        for photo, size, left, own in zip(self.photos, self.sizes, self.lefts, points, strict=True):
            stored = photo.pixels.shape[1], photo.pixels.shape[0]
            upright = orient_points(own.astype(np.float64), stored, photo.orientation)
            positions.append(resize_points(*upright, size) + np.array([left, 0]))
        return np.stack(positions)

    def draw_matches(
        self, points: Sequence[np.ndarray], colour: Colour = GREEN, most_lines: int = MOST_LINES
    ) -> None:
        ends = self.on_canvas(points)
        every = ends.shape[1] // most_lines + 1
        for number, (a, b) in enumerate(zip(*ends, strict=True)):
            if number % every == 0:
                self.line(a, b, colour)
            self.dot(a, colour, 1.3)
            self.dot(b, colour, 1.3)

    def line(self, a: np.ndarray, b: np.ndarray, colour: Colour) -> None:
        cv2.line(self.pixels, _fixed(a), _fixed(b), colour, 1, cv2.LINE_AA, _SHIFT)

    def dot(self, at: np.ndarray, colour: Colour, radius: float) -> None:
        size = round(radius * 2**_SHIFT)
        cv2.circle(self.pixels, _fixed(at), size, colour, cv2.FILLED, cv2.LINE_AA, _SHIFT)

    def encode(self, kind: str = "JPEG", quality: int = 70) -> bytes:
        work = partial(_encoded, self.pixels, kind, quality)
        return call_with_zlib(work) if kind == "PNG" else work()


def _encoded(pixels: np.ndarray, kind: str, quality: int) -> bytes:
    with io.BytesIO() as file:
        Image.fromarray(pixels).save(file, kind, quality=quality, **marking(kind))
        return file.getvalue()


def _fixed(point: np.ndarray) -> list[int]:
    """In OpenCV's fixed point. Another tool's keypoint may lie anywhere."""
    return (point.clip(-1e5, 1e5) * 2**_SHIFT).round().astype(int).tolist()
