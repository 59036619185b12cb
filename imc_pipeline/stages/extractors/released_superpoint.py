"""Magic Leap's SuperPoint, with the keypoints and descriptors that their SuperGlue was trained on.

Their suppression and their sampling of descriptors differ from ours, and the image is not padded.
Only the sub-pixel refinement of the positions is our own.
"""

from functools import partial

import cv2
import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from imc_pipeline.config.schema import ExtractConfig
from imc_pipeline.models.superpoint import CELL, FeatureMaps, SuperPoint, heat_map, refine
from imc_pipeline.records import Features
from imc_pipeline.stages.view_synthesis import DenseDetector, in_each_view

BORDER = 4
"""In pixels. No keypoint lies nearer to the edge of the image's whole cells."""
PASSES = 3
"""Of the suppression. The later ones recover points whose suppressor was itself suppressed."""
REFINEMENT = 1
"""The radius of the sub-pixel centroid. A wider one would draw a recovered point to a neighbour."""
_CENTRE = (CELL - 1) / 2
"""Of the first cell, in pixels."""


def released_detector(model: SuperPoint, config: ExtractConfig, space: str) -> DenseDetector:
    describe_views = partial(in_each_view, partial(describe, model))
    return DenseDetector(partial(detect, model, config, space), describe_views)


@torch.inference_mode()
def detect(
    model: SuperPoint, config: ExtractConfig, space: str, image: np.ndarray, count: int
) -> Features:
    logits, maps = model(_as_batch(model, image))
    heat = heat_map(logits)[0].cpu().numpy()
    inside = np.zeros(heat.shape, bool)
    inside[BORDER:-BORDER, BORDER:-BORDER] = True
    y, x = np.nonzero(maxima(heat, config.nms_radius) & inside & (heat > config.score_threshold))
    best = np.argsort(-heat[y, x], kind="stable")[:count]
    pixels = np.column_stack([x, y])[best]
    keypoints = refine(torch.from_numpy(heat)[None], torch.from_numpy(pixels)[None], REFINEMENT)[
        0
    ].numpy()
    size = image.shape[1], image.shape[0]
    return Features(keypoints, _sampled(model, maps, pixels), heat[y, x][best], size, space=space)


@torch.inference_mode()
def describe(model: SuperPoint, image: np.ndarray, points: np.ndarray) -> np.ndarray:
    return _sampled(model, model.encode(_as_batch(model, image))[1], points)


def maxima(heat: np.ndarray, radius: int) -> np.ndarray:
    """(H, W) bool. Each pass adds the local maxima of what the earlier ones leave free."""
    square = np.ones((2 * radius + 1,) * 2, np.uint8)
    kept = np.zeros(heat.shape, bool)
    for _ in range(PASSES):
        free = cv2.dilate(kept.astype(np.uint8), square) == 0
        remaining = heat * free
        kept |= free & (remaining == cv2.dilate(remaining, square))
    return kept


def _sampled(model: SuperPoint, maps: FeatureMaps, points: np.ndarray) -> np.ndarray:
    """The descriptors of (N, 2) pixels, which are taken up to 3.5 px further up and left.

    Their grid puts the last cell on the last pixel, and not at its own centre.
    """
    extent = CELL * np.array(maps.cells.shape[:1:-1])
    places = _CENTRE + (points - _CENTRE) * (extent - CELL) / (extent - 1 - _CENTRE)
    return model.describe(maps, maps.cells.new_tensor(places)[None])[0].cpu().numpy()


def _as_batch(model: SuperPoint, image: np.ndarray) -> Tensor:
    """(1, 1, H, W) grey in [0, 1], of at least one cell."""
    grey = cv2.cvtColor(image.astype(np.float32) / 255, cv2.COLOR_RGB2GRAY)
    height, width = (max(0, CELL - side) for side in grey.shape)
    return F.pad(next(model.parameters()).new_tensor(grey)[None, None], (0, width, 0, height))
