"""Random changes of light and optics, so that two views of one photo look like two photos."""

import cv2
import numpy as np

from imc_pipeline.rendering.textures import smooth_noise

NIGHT_SHARE = 0.1
"""This share of the images is dark, and lit by lamps."""


def relight(rgb: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """An (H, W, 3) uint8 image as another camera might see it: (H, W) float32 grey in [0, 1]."""
    channel_weights = rng.dirichlet([2.0, 3.0, 1.5]).astype(np.float32)
    grey = rgb.astype(np.float32) @ (channel_weights / 255)
    grey **= np.exp(rng.normal(0, 0.3))
    grey *= np.exp(rng.uniform(0, 0.25) * smooth_noise(grey.shape, 100, rng))
    if rng.random() < 0.35:
        grey *= 1 - rng.uniform(0.2, 0.65) * _shadow(grey.shape, rng)
    if rng.random() < 0.4:
        # Another light direction changes the contrast of relief more than that of paint.
        base = cv2.GaussianBlur(grey, (0, 0), rng.uniform(2, 6))
        grey = base + (grey - base) * np.exp(0.5 * smooth_noise(grey.shape, 24, rng))
    if rng.random() < NIGHT_SHARE:
        grey = _by_lamplight(grey, rng)
    grey = grey * np.exp(rng.normal(0, 0.25)) + rng.normal(0.02, 0.05)
    if rng.random() < 0.35:
        grey = cv2.GaussianBlur(grey, (0, 0), rng.uniform(0.4, 1.2))
    else:
        grey += rng.uniform(0, 1.2) * (grey - cv2.GaussianBlur(grey, (0, 0), 1))
    grey += rng.standard_normal(grey.shape, np.float32) * rng.uniform(0, 0.14) ** 2
    return grey.clip(0, 1).astype(np.float32)


def _by_lamplight(grey: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Pools of light in the dark, with a sensor's shot noise."""
    lit = grey.clip(min=0) * rng.uniform(0.2, 0.7) * np.exp(0.8 * smooth_noise(grey.shape, 70, rng))
    return lit + rng.standard_normal(grey.shape, np.float32) * np.sqrt(lit) * rng.uniform(0, 0.04)


def _shadow(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """A mask of blobs with fairly sharp edges."""
    field = smooth_noise(shape, int(min(shape) * rng.uniform(0.2, 0.75)) + 1, rng)
    return (field * rng.uniform(3, 30)).clip(0, 1)
