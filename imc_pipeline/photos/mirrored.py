"""Evidence that one photo is a mirror image against another.

A symmetric front matches its own mirror image, as if seen from the other side. The counts of
matches do not tell the two apart, since they favour whichever viewpoint is nearer. Stains and
carvings do: where both ways of laying one photo on the other fit, their fine detail is compared.
"""

import cv2
import numpy as np

LONG_SIDE = 768
"""Of the copies that are compared. It shows single stones of a building."""
TOLERANCE = 8.0
"""In pixels of those, for the homography. Optical flow then follows the rest of the parallax."""
FEWEST_INLIERS = 10
"""Of the homography. Chance gives up to twice its minimal sample."""
NARROWEST = 64
"""In pixels. OpenCV's optical flow fails on a narrower strip."""
FINE, COARSE = (0.8, 4.0), (2.0, 6.0)
"""In pixels: the scale of the detail that is correlated, and that of the window."""
ALIKE = 0.7
"""Two patches show the same structure if their coarse detail correlates so well."""
ENOUGH_PIXELS = 30_000
"""About a tenth of a photo. The gain on a smaller area counts for less, since it may be chance."""
FLAT = 0.1
"""A variance in grey levels that keeps blank areas from correlating."""

Matched = tuple[np.ndarray, np.ndarray]
"""(M, 2) pixels in each of two photos."""


def gain_of_mirroring(a: np.ndarray, b: np.ndarray, direct: Matched, mirrored: Matched) -> float:
    """How much better the fine detail of two (H, W) grey photos correlates if one is mirrored.

    The matches are those of the photos as they are, and those of a's mirror image, in a's own
    pixels. On a symmetric front the gain is about 0.1 for a mirror image, and -0.1 otherwise.
    """
    if min(b.shape) < NARROWEST:
        return 0.0
    flipped = mirrored[0] * [-1, 1] + [a.shape[1] - 1, 0]
    second = _laid_on(b, cv2.flip(a, 1), flipped, mirrored[1])
    if second is None or (first := _laid_on(b, a, *direct)) is None:
        return 0.0
    both = (_correlation(first, b, *COARSE) > ALIKE) & (_correlation(second, b, *COARSE) > ALIKE)
    gains = (_correlation(second, b, *FINE) - _correlation(first, b, *FINE))[both]
    return float(gains.sum() / max(len(gains), ENOUGH_PIXELS))


def _laid_on(
    target: np.ndarray, image: np.ndarray, pixels: np.ndarray, in_target: np.ndarray
) -> np.ndarray | None:
    """The image in the target's frame, by their (M, 2) matches. None if they give no map."""
    homography, fits = cv2.findHomography(pixels, in_target, cv2.RANSAC, TOLERANCE, maxIters=500)
    if homography is None or fits.sum() < FEWEST_INLIERS:
        return None
    height, width = target.shape
    warped = cv2.warpPerspective(image, homography, (width, height), flags=cv2.INTER_CUBIC)
    grid = np.dstack(np.meshgrid(np.arange(width), np.arange(height))).astype(np.float32)
    solver = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM)
    sources = grid + solver.calc(target, warped, np.zeros_like(grid))
    return cv2.remap(warped, sources[..., 0], sources[..., 1], cv2.INTER_CUBIC)


def _correlation(a: np.ndarray, b: np.ndarray, scale: float, window: float) -> np.ndarray:
    """The (H, W) normalised cross-correlation of one octave of two images."""

    def blurred(image: np.ndarray, deviation: float) -> np.ndarray:
        return cv2.GaussianBlur(image.astype(np.float32), (0, 0), deviation)

    a, b = (blurred(image, scale) - blurred(image, 2 * scale) for image in (a, b))
    variances = (blurred(a * a, window) + FLAT) * (blurred(b * b, window) + FLAT)
    return np.asarray(blurred(a * b, window) / np.sqrt(variances))
