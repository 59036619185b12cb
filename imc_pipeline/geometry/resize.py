"""Resizing images, and moving points exactly between the two sizes."""

import cv2
import numpy as np

MAX_ENLARGEMENT = 2
"""Beyond this an enlarged image costs time and holds no finer keypoints."""


def fitted_size(size: tuple[int, int], long_side: int) -> tuple[int, int]:
    """The (width, height) with the given long side; 0 keeps the size."""
    scale = min(long_side / max(size), MAX_ENLARGEMENT) if long_side else 1
    return max(round(size[0] * scale), 1), max(round(size[1] * scale), 1)


def resize_image(image: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    if size == image.shape[1::-1]:
        return image
    shrinks = max(size) < max(image.shape[:2])
    return cv2.resize(image, size, interpolation=cv2.INTER_AREA if shrinks else cv2.INTER_CUBIC)


def resize_points(
    points: np.ndarray, source: tuple[int, int], target: tuple[int, int]
) -> np.ndarray:
    """Where `resize_image` takes (N, 2) points. It aligns the images' edges, not pixel centres."""
    return ((points + 0.5) * np.divide(target, source) - 0.5).astype(points.dtype)
