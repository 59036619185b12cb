"""Scores for keypoints that come without any.

Budgets and networks take the strongest keypoints, and a file's order often runs across the image.
A random choice would keep a point in both photos of a pair too seldom. This measure is SIFT's own,
so the same points are strong in each photo.
"""

import cv2
import numpy as np

from imc_pipeline.geometry.resize import fitted_size, resize_image, resize_points

LONG_SIDE = 1600
"""Larger photos are reduced to this, as most detectors' input is."""
OCTAVES = 4
SIGMAS = 0.8 * 2 ** (np.arange(4) / 3)
"""Of the blurs in each octave. The last is twice the first, and so starts the next octave."""


def saliency(pixels: np.ndarray, keypoints: np.ndarray) -> np.ndarray:
    """(N,): the largest difference of Gaussians, over all scales, at each of (N, 2) pixels."""
    size = pixels.shape[1], pixels.shape[0]
    reduced = fitted_size(size, min(LONG_SIDE, max(size)))
    small = resize_image(pixels, reduced).astype(np.float32) / 255
    grey = cv2.cvtColor(small, cv2.COLOR_RGB2GRAY)
    points, responses = resize_points(keypoints, size, reduced), []
    for octave in range(OCTAVES):
        blurs = np.stack([cv2.GaussianBlur(grey, (0, 0), sigma) for sigma in SIGMAS])
        last = np.array(grey.shape[::-1]) - 1
        x, y = (points / 2**octave).round().astype(int).clip(0, last).T
        responses.append(np.abs(np.diff(blurs[:, y, x], axis=0)))
        grey = blurs[-1, ::2, ::2]
    return np.vstack(responses).max(axis=0)
