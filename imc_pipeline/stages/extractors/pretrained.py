"""ALIKED and DISK, as kornia implements them, on their authors' weights."""

from functools import partial

import numpy as np
import torch
from kornia.feature import ALIKED, DISK
from torch import Tensor

from imc_pipeline.config.schema import ExtractConfig
from imc_pipeline.records import Features
from imc_pipeline.stages.extractors.aliked_levels import Levels
from imc_pipeline.stages.view_synthesis import DenseDetector, Detector, in_each_view
from imc_pipeline.weights.files import required_weights
from imc_pipeline.weights.networks import expecting, read_torch_file


def load_aliked(config: ExtractConfig, device: str) -> Detector:
    path = required_weights(config)
    model = ALIKED("aliked-n16", -1, max(config.score_threshold, 1e-6), config.nms_radius)
    with expecting(path, "ALIKED-n16"):
        model.load_state_dict(read_torch_file(path))
    model.eval().to(device)

    @torch.inference_mode()
    def detect(image: np.ndarray, count: int) -> Features:
        model.dkd.n_limit = count
        levels = Levels.of(model, _as_batch(image, device))
        (unit,), (scores,), _ = model.dkd(levels.scores())
        points = (unit + 1) * (unit.new_tensor(levels.size) - 1) / 2
        return _features(points, levels.describe(points), scores, image, "aliked")

    @torch.inference_mode()
    def describe(image: np.ndarray, points: np.ndarray) -> np.ndarray:
        batch = _as_batch(image, device)
        return Levels.of(model, batch).describe(batch.new_tensor(points)).cpu().numpy()

    return DenseDetector(detect, partial(in_each_view, describe))


def load_disk(config: ExtractConfig, device: str) -> Detector:
    path = required_weights(config)
    model = DISK()
    with expecting(path, "DISK"):
        model.load_state_dict(read_torch_file(path)["extractor"])  # type: ignore[arg-type]
    model.eval().to(device)

    @torch.inference_mode()
    def detect(image: np.ndarray, count: int) -> Features:
        window = 2 * config.nms_radius + 1
        found = model(_as_batch(image, device), count, window, pad_if_not_divisible=True)[0]
        return _features(found.keypoints, found.descriptors, found.detection_scores, image, "disk")

    return detect


def _as_batch(image: np.ndarray, device: str) -> Tensor:
    return torch.tensor(image, device=device)[None].permute(0, 3, 1, 2) / 255


def _features(
    keypoints: Tensor, descriptors: Tensor, scores: Tensor, image: np.ndarray, space: str
) -> Features:
    points, vectors, strengths = (part.cpu().numpy() for part in (keypoints, descriptors, scores))
    return Features(points, vectors, strengths, (image.shape[1], image.shape[0]), space=space)
