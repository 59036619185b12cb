"""Sub-pixel SuperPoint features, from our weights or the released ones."""

from functools import partial

import cv2
import numpy as np
import torch
from torch.nn import functional as F

from imc_pipeline.config.schema import ExtractConfig
from imc_pipeline.engine.devices import has_bfloat16
from imc_pipeline.models.superpoint import RELEASED_SHAPE, FeatureMaps, SuperPoint, heat_map, refine
from imc_pipeline.records import Features
from imc_pipeline.stages.describe import DenseDetector, Detector
from imc_pipeline.weights.files import descriptor_space, required_weights
from imc_pipeline.weights.networks import load_superpoint

BORDER = 4
BLURS = 1.0, 0.5
"""In pixels. Our networks spread a keypoint over the pixels around its exact place, so that the
highest alone would rank it by where it falls between them. The second is for images that the
first leaves with too few peaks."""


def load(config: ExtractConfig, device: str) -> Detector:
    path = required_weights(config)
    model = load_superpoint(path)
    model.fold_batch_norm()
    model.to(device)
    return DenseDetector(
        partial(detect, model, config, descriptor_space(path)), partial(describe, model)
    )


@torch.inference_mode()
def detect(
    model: SuperPoint, config: ExtractConfig, space: str, image: np.ndarray, count: int
) -> Features:
    height, width = image.shape[:2]
    # Averaged over the quarter turns, the keypoints are the same in each.
    turns = [_heat(model, np.rot90(image, k)) for k in range(4 if config.rotation_search else 1)]
    heat = torch.stack([heat.rot90(-k) for k, (heat, _) in enumerate(turns)]).mean(dim=0)
    for blur in (0,) if model.shape == RELEASED_SHAPE else BLURS:
        pixels, scores = find_peaks(_around(heat.numpy(), blur), count, config)
        if len(pixels) >= min(count, config.keypoints):
            break
    peaks = refine(heat[None], torch.from_numpy(pixels)[None]).to(turns[0][1].cells.device)
    moves = [_moves(model, maps, peaks, (width, height), k) for k, (_, maps) in enumerate(turns)]
    keypoints = peaks + torch.stack(moves).mean(dim=0)
    descriptors = model.describe(turns[0][1], keypoints)[0].cpu().numpy()
    return Features(keypoints[0].cpu().numpy(), descriptors, scores, (width, height), space=space)


@torch.inference_mode()
def describe(model: SuperPoint, image: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Unlike positions, descriptors bear bfloat16, which is nearly three times as fast."""
    batch = _as_batch(model, image)
    with torch.autocast("cpu", torch.bfloat16, enabled=has_bfloat16(batch.device.type)):
        _, maps = model.encode(batch)
    return model.describe(maps, batch.new_tensor(points)[None])[0].cpu().numpy()


def _moves(
    model: SuperPoint, maps: FeatureMaps, peaks: torch.Tensor, size: tuple[int, int], quarters: int
) -> torch.Tensor:
    """From `peaks` to their keypoints, by the `maps` of the image turned by so many quarters."""
    turn = torch.linalg.matrix_power(peaks.new_tensor([[0, 1], [-1, 0]]), quarters)
    turned = peaks @ turn.T - turn.clamp(max=0) @ (peaks.new_tensor(size) - 1)
    return (model.place(maps, turned)[0] - turned) @ turn


def _around(heat: np.ndarray, blur: float) -> np.ndarray:
    """The heat within about `blur` pixels of each one."""
    return cv2.GaussianBlur(heat, (0, 0), blur) * np.float32(2 * np.pi * blur**2) if blur else heat


def _heat(model: SuperPoint, image: np.ndarray) -> tuple[torch.Tensor, FeatureMaps]:
    """The (H, W) probability of a keypoint, on the host, and what descriptors are taken from."""
    logits, maps = model(_as_batch(model, image))
    return heat_map(logits)[0, : image.shape[0], : image.shape[1]].contiguous().cpu(), maps


def _as_batch(model: SuperPoint, image: np.ndarray) -> torch.Tensor:
    """(1, 1, H, W) grey in [0, 1], padded to multiples of 16."""
    grey = cv2.cvtColor(image.astype(np.float32) / 255, cv2.COLOR_RGB2GRAY)
    batch = next(model.parameters()).new_tensor(grey)[None, None]
    return F.pad(batch, (0, -grey.shape[1] % 16, 0, -grey.shape[0] % 16), mode="replicate")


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
