"""Photos that resemble a scene without showing it, from which the matchers learn to doubt."""

import string
from dataclasses import replace

import cv2
import numpy as np

from imc_pipeline.training.data.scenes import TrainingPhoto
from imc_pipeline.training.data.surface import covered_surface

OVERLAY_FONTS = cv2.FONT_HERSHEY_SIMPLEX, cv2.FONT_HERSHEY_TRIPLEX, cv2.FONT_HERSHEY_SCRIPT_COMPLEX


def mirrored(photo: TrainingPhoto) -> TrainingPhoto:
    """A mirror image, which the far side of a symmetric building resembles (Cai et al. 2023).

    It keeps its camera only to tell which photos it looks like. Its depths are unknown.
    """
    image = np.ascontiguousarray(photo.image[:, ::-1])
    return replace(photo, image=image, surface=lambda pixels: np.zeros(len(pixels)))


def with_overlay(photo: TrainingPhoto, seed: int) -> TrainingPhoto:
    """The photo under lines of text, like a caption or a watermark. One seed gives one overlay."""
    rng, (height, width) = np.random.default_rng(seed), photo.image.shape[:2]
    text = np.zeros((height, width), np.uint8)
    font, scale = rng.choice(OVERLAY_FONTS), rng.uniform(0.8, 2.2) * max(height, width) / 1000
    for _ in range(rng.integers(2, 6)):
        line = "".join(rng.choice(list(string.ascii_letters + string.digits), rng.integers(8, 24)))
        corner = (rng.uniform([0, 0.08], [0.5, 0.98]) * (width, height)).astype(int).tolist()
        cv2.putText(text, line, corner, int(font), scale, 255, round(2 * scale) + 1, cv2.LINE_AA)
    # An outline keeps the letters legible on any background.
    opacity = cv2.dilate(text, np.ones((5, 5), np.uint8))[..., None] / 255 * rng.uniform(0.6, 1)
    ink = text if rng.random() < 0.7 else 255 - text
    image = (photo.image * (1 - opacity) + ink[..., None] * opacity).astype(np.uint8)
    covered = cv2.dilate(text, np.ones((13, 13), np.uint8)) > 0
    return replace(photo, image=image, surface=covered_surface(photo.surface, covered, 0))
