"""Linear maps of the image plane, and images warped by them."""

import math
from functools import reduce

import cv2
import numpy as np

SHRINKS = 0.9
"""A warp that scales each axis by less is smoothed against aliasing."""


def rotation(angle: float) -> np.ndarray:
    """The (2, 2) rotation by `angle` radians: clockwise, as y points down."""
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


def angle_of(linear: np.ndarray) -> np.ndarray:
    """The angle of the rotation that is nearest to each (..., 2, 2) map."""
    return np.arctan2(linear[..., 1, 0] - linear[..., 0, 1], linear[..., 0, 0] + linear[..., 1, 1])


def warp(
    image: np.ndarray, points: np.ndarray, linear: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The whole image under a (2, 2) map, and where its (N, 2) points then lie."""
    height, width = image.shape[:2]
    corners = np.array([[0, 0], [1, 0], [0, 1], [1, 1]]) * (width - 1, height - 1) @ linear.T
    shift, extent = -corners.min(axis=0), np.ptp(corners, axis=0).round().astype(int) + 1
    scales, interpolation = np.linalg.norm(linear, axis=0), cv2.INTER_CUBIC
    if scales.max() < SHRINKS:
        # With the interpolation's own blur, this is as wide as averaging over each new pixel.
        across, down = (_blur((scale**-2 - 1) / 12) for scale in scales)
        image, interpolation = cv2.sepFilter2D(image, -1, across, down), cv2.INTER_LINEAR
    matrix = np.column_stack([linear, shift])
    warped = cv2.warpAffine(
        image, matrix, extent.tolist(), None, interpolation, cv2.BORDER_REPLICATE
    )
    return warped, (points @ linear.T + shift).astype(np.float32)


def _blur(variance: float) -> np.ndarray:
    """A kernel of exactly this variance, which a sampled Gaussian under a pixel wide has not."""
    passes = math.ceil(3 * variance)
    side = variance / passes / 2
    return reduce(np.convolve, [np.array([side, 1 - 2 * side, side])] * passes)


def square_root(linear: np.ndarray) -> np.ndarray:
    """The (2, 2) map that gives `linear` when applied twice. Its trace and determinant are > 0."""
    scale = np.sqrt(np.linalg.det(linear))
    return (linear + scale * np.eye(2)) / np.sqrt(np.trace(linear) + 2 * scale)
