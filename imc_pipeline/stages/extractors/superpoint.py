"""Sub-pixel SuperPoint features, from our weights or the released ones."""

from functools import partial

import cv2
import numpy as np
import torch
from torch.nn import functional as F

from imc_pipeline.config.schema import ExtractConfig
from imc_pipeline.geometry.orientation import QUARTER_TURNS, orient_image, orient_points
from imc_pipeline.models.superpoint import FeatureMaps, SuperPoint, heat_map, refine
from imc_pipeline.records import Features
from imc_pipeline.stages.extract import Detector
from imc_pipeline.weights.files import descriptor_space, required_weights
from imc_pipeline.weights.networks import load_superpoint

BORDER = 4


def load(config: ExtractConfig, device: str) -> Detector:
    path = required_weights(config)
    model = load_superpoint(path)
    model.fold_batch_norm()
    return partial(detect, model.to(device), config, descriptor_space(path))


@torch.inference_mode()
def detect(
    model: SuperPoint, config: ExtractConfig, space: str, image: np.ndarray, count: int
) -> Features:
    height, width = image.shape[:2]
    grey = cv2.cvtColor(image.astype(np.float32) / 255, cv2.COLOR_RGB2GRAY)
    heat, maps = _run(model, grey)
    pixels, scores = find_peaks(heat.numpy(), count, config)
    keypoints = refine(heat[None], torch.from_numpy(pixels)[None])[0].numpy()

    def describe(maps: FeatureMaps, turn: int) -> np.ndarray:
        points = maps.cells.new_tensor(orient_points(keypoints, (width, height), turn)[0])
        return model.describe(maps, points[None])[0].cpu().numpy()

    turned = None
    if config.rotation_search:
        others = [
            describe(_run(model, orient_image(grey, turn))[1], turn) for turn in QUARTER_TURNS
        ]
        turned = np.stack(others, axis=1).astype(np.float16)
    return Features(keypoints, describe(maps, 1), scores, (width, height), 1, space, turned)


def _run(model: SuperPoint, grey: np.ndarray) -> tuple[torch.Tensor, FeatureMaps]:
    """The image's heat map, on the CPU, and what its descriptors are sampled from."""
    batch = next(model.parameters()).new_tensor(grey)[None, None]
    height, width = grey.shape
    logits, maps = model(F.pad(batch, (0, -width % 16, 0, -height % 16), mode="replicate"))
    return heat_map(logits)[0, :height, :width].contiguous().cpu(), maps


def find_peaks(
    heat: np.ndarray, count: int, config: ExtractConfig
) -> tuple[np.ndarray, np.ndarray]:
    """The (N, 2) pixels and (N,) values of the `count` highest local maxima.

    Where the NMS radius leaves too few to fill the budget, it shrinks.
    """
    allowed = np.zeros(heat.shape, bool)
    allowed[BORDER:-BORDER, BORDER:-BORDER] = True
    allowed &= heat > config.score_threshold
    for radius in range(config.nms_radius, 0, -1):
        highest = cv2.dilate(heat, np.ones((2 * radius + 1, 2 * radius + 1), np.uint8))
        y, x = np.nonzero(allowed & (heat == highest))
        if len(x) >= config.keypoints:
            break
    best = np.argsort(-heat[y, x], kind="stable")[:count]
    return np.column_stack([x, y])[best], heat[y, x][best]
