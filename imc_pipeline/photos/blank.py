"""Keypoints on nothing: a plain surface, a smooth gradient, a straight edge or the sensor's noise.

A network fills its budget even in a clear sky, from noise and from its own grid. No other photo
shows such a point, but one of its own keypoints always lies near where the point is expected.
"""

import cv2
import numpy as np

BLUR = 1.0
"""In pixels. It smooths away the steps of 8-bit values."""
WINDOW = 11
"""The side, in pixels, of the square around a keypoint in which the picture must vary."""
ROUNDING_GRADIENT, COMPRESSION_GRADIENT = 0.1, 0.3
"""In grey levels a pixel: the gradients that 8-bit values and JPEG leave in a clear sky."""
SHARE_OF_STRONGEST = 0.05
"""Between those two, a gradient counts if it is this share of the photo's strongest ones. So a dim
or foggy photo keeps its faint corners."""
GRADIENT_PER_NOISE = 0.22
"""White noise hardly ever gives a window a larger gradient than this many of its deviations."""
MOST_NOISE = 8.0
"""In grey levels. Anything that varies more from pixel to pixel is taken for a fine texture."""


def on_nothing(image: np.ndarray, points: np.ndarray) -> np.ndarray:
    """(N,) bool: the (N, 2) keypoints around which an (H, W, 3) uint8 image shows no structure."""
    grey = cv2.cvtColor(image.astype(np.float32), cv2.COLOR_RGB2GRAY)
    gradients = _weaker_gradients(grey)
    faintest = SHARE_OF_STRONGEST * np.quantile(gradients[::4, ::4], 0.99)
    x, y = points.round().astype(int).clip(0, np.array(grey.shape[::-1]) - 1).T
    return gradients[y, x] < np.maximum(
        np.clip(faintest, ROUNDING_GRADIENT, COMPRESSION_GRADIENT),
        GRADIENT_PER_NOISE * _noise(grey)[y, x].clip(max=MOST_NOISE),
    )


def _weaker_gradients(grey: np.ndarray) -> np.ndarray:
    """The root of the structure tensor's lesser eigenvalue, as in Shi and Tomasi's detector."""
    eigenvalues = cv2.cornerMinEigenVal(cv2.GaussianBlur(grey, (0, 0), BLUR), WINDOW)
    return np.sqrt(eigenvalues.clip(min=0)) / 2  # OpenCV's gradients are twice the true ones.


def _noise(grey: np.ndarray) -> np.ndarray:
    """The deviation of white noise around each pixel, by Immerkær's estimator (1996)."""
    second_difference = np.array([1, -2, 1], np.float32)
    response = np.abs(cv2.sepFilter2D(grey, -1, second_difference, second_difference))
    return cv2.blur(response, (WINDOW + 4, WINDOW + 4)) * (np.sqrt(np.pi / 2) / 6)
