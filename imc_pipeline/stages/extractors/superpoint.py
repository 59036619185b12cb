"""Sub-pixel SuperPoint features, from our weights or the released ones."""

from functools import partial

import cv2
import numpy as np
import torch
from torch.nn import functional as F

from imc_pipeline.config.schema import ExtractConfig
from imc_pipeline.data.records import Features
from imc_pipeline.geometry.orientation import QUARTER_TURNS, inverse, orient_image, orient_points
from imc_pipeline.models.superpoint import SuperPoint, heat_map, refine, sample_descriptors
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
    turns = (1, *QUARTER_TURNS) if config.rotation_search else (1,)
    heats, maps = zip(*(_run(model, grey, turn) for turn in turns), strict=True)
    # The detector likes other points in each turn. Pooling them gives the same keypoints
    # whichever way up the photo lies, and each is refined in the turn that found it.
    heat = np.stack(heats)
    pixels, scores = find_peaks(heat.max(axis=0), count, config)
    refined = refine(torch.from_numpy(heat), torch.from_numpy(pixels).expand(len(turns), -1, -1))
    finders = heat[:, pixels[:, 1], pixels[:, 0]].argmax(axis=0)
    keypoints = refined.numpy()[finders, np.arange(len(pixels))]
    descriptors = []
    for turn, dense in zip(turns, maps, strict=True):
        points = dense.new_tensor(orient_points(keypoints, (width, height), turn)[0])
        descriptors.append(sample_descriptors(dense, points[None])[0].cpu().numpy())
    turned = np.stack(descriptors[1:], axis=1).astype(np.float16) if descriptors[1:] else None
    return Features(keypoints, descriptors[0], scores, (width, height), 1, space, turned)


def _run(model: SuperPoint, grey: np.ndarray, turn: int) -> tuple[np.ndarray, torch.Tensor]:
    """The heat map of the turned image, turned back, and its dense descriptors."""
    batch = next(model.parameters()).new_tensor(orient_image(grey, turn))[None, None]
    height, width = batch.shape[2:]
    logits, dense = model(F.pad(batch, (0, -width % 16, 0, -height % 16), mode="replicate"))
    return orient_image(heat_map(logits)[0, :height, :width].cpu().numpy(), inverse(turn)), dense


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
