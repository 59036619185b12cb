"""The last step of SuperPoint's training: removing the shift that all its keypoints share.

The losses hardly penalise such a shift. But it is the same number of pixels at every scale, so the
keypoints of a resized photo drift from those of the original.
"""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from scipy.spatial import KDTree

from imc_pipeline.config.schema import ExtractConfig
from imc_pipeline.geometry.resize import resize_image, resize_points
from imc_pipeline.photos.blank import on_nothing
from imc_pipeline.stages.extractors import superpoint
from imc_pipeline.stages.view_synthesis import Detector
from imc_pipeline.training.data.scenes import training_image
from imc_pipeline.training.losses.superpoint import SAME_POINT
from imc_pipeline.weights.checkpoint import read_checkpoint, save_checkpoint
from imc_pipeline.weights.networks import load_superpoint

PHOTOS = 60
"""At most so many photos are measured."""
KEYPOINTS = 2048
FITS = 5
"""Each fit pairs the keypoints again, without the shift that the one before found."""


def centre_keypoints(weights: Path, photos: Sequence[Path], device: str = "cpu") -> None:
    """Rewrite `weights`, with the shift on some of the `photos` taken out of the offset head."""
    model, checkpoint = load_superpoint(weights), read_checkpoint(weights)
    assert model.placer is not None
    detector = superpoint.load(ExtractConfig(weights=str(weights)), device)
    shift = shared_shift(detector, photos[:: math.ceil(len(photos) / PHOTOS)])
    with torch.no_grad():
        *_, last_bias = model.placer.parameters()
        last_bias.sub_(last_bias.new_tensor(shift))
    save_checkpoint(weights, model, checkpoint.steps, checkpoint.notes)


def shared_shift(detector: Detector, photos: Sequence[Path]) -> np.ndarray:
    """(2,), in pixels. In a photo of half the size, the same shift reaches twice as far."""
    found = [_at_two_sizes(detector, training_image(path)) for path in photos]
    shift = np.zeros(2)
    for _ in range(FITS):
        misses = np.concatenate([_misses(full, half - shift) for full, half in found])
        if len(misses):
            shift += np.median(misses, axis=0)
    return shift


def _at_two_sizes(detector: Detector, image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The keypoints of the image and of its half-size copy, both in the image's pixels."""
    size = image.shape[1], image.shape[0]
    halved = size[0] // 2, size[1] // 2
    half = _keypoints(detector, resize_image(image, halved), KEYPOINTS // 4)
    return _keypoints(detector, image, KEYPOINTS), resize_points(half, halved, size)


def _keypoints(detector: Detector, image: np.ndarray, count: int) -> np.ndarray:
    points = detector(image, count).keypoints
    return points[~on_nothing(image, points)]


def _misses(full: np.ndarray, half: np.ndarray) -> np.ndarray:
    """(K, 2): from the `full` keypoints to those of the `half` that repeat them."""
    distances, nearest = KDTree(full).query(half)
    repeated = distances < SAME_POINT
    return half[repeated] - full[nearest[repeated]]
