"""Things that only one photo shows: its own sky, ground, foliage and crowd.

Their keypoints lie just where the rest of the scene predicts a match, and have none. Real photos
cannot teach that, since a model has no depth for such things, and so cannot call a match wrong.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np

from imc_pipeline.rendering.textures import smooth_noise
from imc_pipeline.training.data.scenes import TrainingPhoto, training_image
from imc_pipeline.training.data.surface import OCCLUDER, covered_surface

OCCLUDED_SHARE = 0.6
"""This share of the photos gets occluders. The pairs of the rest keep their whole overlap."""
BLANK_SHARE = 0.3
"""This share of the occluders is nearly plain, and the others are cut from other photos."""


def occluded(
    photo: TrainingPhoto, textures: Sequence[Path], rng: np.random.Generator
) -> TrainingPhoto:
    """The photo as it is, or behind one or two occluders that `textures` paint."""
    if rng.random() >= OCCLUDED_SHARE:
        return photo
    image, (height, width) = photo.image.astype(np.float32), photo.image.shape[:2]
    covered: np.ndarray = np.zeros((height, width), np.uint8)
    for number in rng.permutation(len(_OUTLINES))[: rng.integers(1, 3)]:
        mask = _OUTLINES[number](height, width, rng).astype(np.uint8)
        opacity = cv2.GaussianBlur(mask.astype(np.float32), (0, 0), rng.uniform(0.3, 1.2))
        if not textures or rng.random() < BLANK_SHARE:
            paint = _blank(height, width, rng)
        else:
            paint = _cut_from(textures[int(rng.integers(len(textures)))], height, width, rng)
        image += opacity[..., None] * (paint - image)
        covered |= mask
    # A corner on the outline is made by both, and belongs to no point of the scene.
    hidden = cv2.dilate(covered, np.ones((3, 3), np.uint8))
    surface = covered_surface(photo.surface, hidden, OCCLUDER)
    return replace(photo, image=image.round().clip(0, 255).astype(np.uint8), surface=surface)


def _margin(height: int, width: int, rng: np.random.Generator) -> np.ndarray:
    """All above or below a straight or ragged line, as the sky and the ground are."""
    y, x = np.ogrid[0 : 1 : height * 1j, -0.5 : 0.5 : width * 1j]
    ragged = rng.uniform(0, 0.2) ** 2 * smooth_noise((1, width), int(rng.integers(8, 120)), rng)
    inside = y + rng.normal(0, 0.1) * x + ragged < rng.uniform(0.15, 0.4)
    return inside if rng.random() < 0.4 else inside[::-1]


def _foliage(height: int, width: int, rng: np.random.Generator) -> np.ndarray:
    """Clumps of leaves, with gaps through which the scene shows."""
    clumps, leaves = (smooth_noise((height, width), period, rng) for period in (220, 14))
    field = clumps + rng.uniform(0, 0.5) * leaves
    return field > np.quantile(field[::4, ::4], rng.uniform(0.7, 0.9))


def _crowd(height: int, width: int, rng: np.random.Generator) -> np.ndarray:
    """Upright figures in the lower half."""
    mask, tall = np.zeros((height, width), np.uint8), rng.uniform(0.04, 0.16) * height
    for _ in range(round(rng.uniform(1, 3) * height / tall)):
        centre = (rng.uniform((0, 0.5), 1) * (width, height)).astype(int).tolist()
        axes = (tall * rng.uniform(0.7, 1.3) * np.array([0.3, 1])).astype(int).tolist()
        cv2.ellipse(mask, centre, axes, 0, 0, 360, 1, cv2.FILLED)
    return mask


_OUTLINES = _margin, _margin, _foliage, _crowd


def _blank(height: int, width: int, rng: np.random.Generator) -> np.ndarray:
    """Smooth shading with faint clouds and a sensor's grain, as JPEG stores it."""
    shape = height, width
    grey = rng.uniform(15, 245) + rng.uniform(0, 15) * smooth_noise(shape, 400, rng)
    for period in (60, 15, 5):
        grey += rng.uniform(0, 1) ** 2 * period**0.5 * smooth_noise(shape, period, rng)
    grey += rng.uniform(0.7, 2.2) ** 2 * rng.standard_normal(shape, np.float32)
    quality = [cv2.IMWRITE_JPEG_QUALITY, int(rng.integers(60, 100))]
    _, stored = cv2.imencode(".jpg", grey.round().clip(0, 255).astype(np.uint8), quality)
    return np.asarray(cv2.imdecode(stored, cv2.IMREAD_COLOR), np.float32)


def _cut_from(texture: Path, height: int, width: int, rng: np.random.Generator) -> np.ndarray:
    """Another photo, shifted and scaled, and mirrored where it is too small."""
    image, zoom = training_image(texture), np.exp(rng.uniform(-0.3, 0.5))
    warp = np.column_stack([zoom * np.eye(2), -zoom * rng.uniform(0, 1, 2) * image.shape[1::-1]])
    cut = cv2.warpAffine(image, warp, (width, height), None, cv2.INTER_CUBIC, cv2.BORDER_REFLECT)
    return cut.astype(np.float32)
