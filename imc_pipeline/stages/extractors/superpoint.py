"""Sub-pixel SuperPoint features, from our weights or the released ones."""

from collections.abc import Callable
from functools import partial

import cv2
import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from imc_pipeline.config.schema import ExtractConfig
from imc_pipeline.engine.devices import has_bfloat16
from imc_pipeline.geometry.affine import warp
from imc_pipeline.geometry.orientation import (
    QUARTER_ROTATIONS,
    inverse,
    orient_image,
    orient_points,
)
from imc_pipeline.models.common.int8 import weight_levels
from imc_pipeline.models.superpoint import (
    RELEASED_CONFIG,
    FeatureMaps,
    SuperPoint,
    heat_map,
    refine,
)
from imc_pipeline.records import Features
from imc_pipeline.stages.extractors.released_superpoint import released_detector
from imc_pipeline.stages.extractors.superpoint_int8 import Int8Encoder
from imc_pipeline.stages.view_synthesis import DenseDetector, Detector
from imc_pipeline.weights.files import descriptor_space, required_weights
from imc_pipeline.weights.networks import is_safetensors, load_superpoint

BORDER = 4
BLURS = 1.0, 0.5
"""In pixels. Our networks spread a keypoint over the pixels around its exact position, so that the
highest alone would rank it by where it falls between them. The second is for images that the
first leaves with too few peaks."""


def load(config: ExtractConfig, device: str, int8: bool = True) -> Detector:
    """With `int8`, the synthetic views are encoded in 8-bit integers on a processor that can."""
    path = required_weights(config)
    model = load_superpoint(path)
    model.fold_batch_norm()
    model.to(device)
    if not is_safetensors(path):
        return released_detector(model, config, descriptor_space(path))
    levels = weight_levels() if int8 and device == "cpu" else None
    return DenseDetector(
        partial(detect, model, config, descriptor_space(path)),
        partial(describe_views, model, Int8Encoder(model, levels) if levels else None),
    )


@torch.inference_mode()
def detect(
    model: SuperPoint, config: ExtractConfig, space: str, image: np.ndarray, count: int
) -> Features:
    size = image.shape[1], image.shape[0]
    # Averaged over the four rotations, the keypoints are the same in each.
    orientations = (1, *QUARTER_ROTATIONS) if config.rotation_search else (1,)
    heats, maps = zip(
        *(_heat(model, orient_image(image, orientation)) for orientation in orientations),
        strict=True,
    )
    heat = np.mean([*map(orient_image, heats, map(inverse, orientations))], axis=0)
    for blur in (0,) if model.config == RELEASED_CONFIG else BLURS:
        pixels, scores = find_peaks(_around(heat, blur), count, config)
        if len(pixels) >= min(count, config.keypoints):
            break
    peaks = refine(torch.from_numpy(heat)[None], torch.from_numpy(pixels)[None])[0].numpy()
    located = []
    for orientation, own in zip(orientations, maps, strict=True):
        points, rotated_size = orient_points(peaks, size, orientation)
        located.append(
            orient_points(_read(model.locate, own, points), rotated_size, inverse(orientation))[0]
        )
    keypoints = np.mean(located, axis=0)
    descriptors, *others = (
        _read(model.describe, own, orient_points(keypoints, size, orientation)[0])
        for orientation, own in zip(orientations, maps, strict=True)
    )
    turned = np.stack(others, axis=1) if others else None
    return Features(keypoints, descriptors, scores, size, space=space, turned=turned)


@torch.inference_mode()
def describe_views(
    model: SuperPoint,
    int8: Int8Encoder | None,
    image: np.ndarray,
    points: np.ndarray,
    views: np.ndarray,
) -> list[np.ndarray]:
    """The views give only descriptors, which unlike positions tolerate 8-bit integers."""
    grey = cv2.cvtColor(image, cv2.COLOR_RGB2GRAY)
    images, places = zip(*(warp(grey, points, view) for view in views), strict=True)
    batches = [_as_batch(model, own) for own in images]
    with _low_precision(model):
        maps = (
            int8.encode(batches, [torch.from_numpy(at)[None] for at in places])
            if int8
            else (model.encode(batch)[1] for batch in batches)
        )
        return [*map(partial(_read, model.describe), maps, places)]


def _low_precision(model: SuperPoint) -> torch.autocast:
    """bfloat16, on a processor that is fast at it. It moves a keypoint by about 0.002 pixels."""
    device = next(model.parameters()).device
    return torch.autocast("cpu", torch.bfloat16, enabled=has_bfloat16(device.type))


def _read(
    head: Callable[[FeatureMaps, Tensor], Tensor], maps: FeatureMaps, points: np.ndarray
) -> np.ndarray:
    """What one of the network's heads gives at (N, 2) pixels."""
    with torch.autocast("cpu", torch.bfloat16, enabled=maps.half.dtype == torch.bfloat16):
        return head(maps, maps.cells.new_tensor(points)[None])[0].cpu().numpy()


def _around(heat: np.ndarray, blur: float) -> np.ndarray:
    """The heat within about `blur` pixels of each one."""
    return cv2.GaussianBlur(heat, (0, 0), blur) * np.float32(2 * np.pi * blur**2) if blur else heat


def _heat(model: SuperPoint, image: np.ndarray) -> tuple[np.ndarray, FeatureMaps]:
    """The (H, W) probability of a keypoint, and what descriptors are taken from."""
    with _low_precision(model):
        logits, maps = model(_as_batch(model, image))
    return heat_map(logits)[0, : image.shape[0], : image.shape[1]].cpu().numpy(), maps


def _as_batch(model: SuperPoint, image: np.ndarray) -> Tensor:
    """A grey or RGB image as (1, 1, H, W) grey in [0, 1], padded to multiples of 16."""
    unit = image.astype(np.float32) / 255
    grey = unit if unit.ndim == 2 else cv2.cvtColor(unit, cv2.COLOR_RGB2GRAY)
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
