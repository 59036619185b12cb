"""The extract stage: a photo's keypoints and descriptors, within the budget."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from imc_pipeline.config.schema import MAX_KEYPOINTS, ExtractConfig
from imc_pipeline.geometry.orientation import QUARTER_TURNS, inverse, orient_image, orient_points
from imc_pipeline.geometry.resize import fitted_size, resize_image, resize_points
from imc_pipeline.records import Features, Photo
from imc_pipeline.stages.plugins import find_factory

Detector = Callable[[np.ndarray, int], Features]
"""Finds about so many features, or more, in an upright (H, W, 3) uint8 RGB image."""

METHODS = {
    "superpoint": "imc_pipeline.stages.extractors.superpoint:load",
    "rootsift": "imc_pipeline.stages.extractors.rootsift:load",
    "aliked": "imc_pipeline.stages.extractors.pretrained:load_aliked",
    "disk": "imc_pipeline.stages.extractors.pretrained:load_disk",
    "hardnet": "imc_pipeline.stages.extractors.hardnet:load",
}


def load_extractor(config: ExtractConfig, device: str) -> Callable[[Photo], Features]:
    detector = find_factory("extract.method", config.method, METHODS)(config, device)
    if not config.rotation_search:
        return partial(extract, detector=detector, config=config)
    from imc_pipeline.stages.extractors.upright import load_righter  # imports torch

    righted = load_righter(device)
    return lambda photo: extract(righted(photo), detector, config)


def extract(photo: Photo, detector: Detector, config: ExtractConfig) -> Features:
    """Detect in the upright, resized image, and report in the stored image's frame."""
    upright = orient_image(photo.pixels, photo.orientation)
    size = upright.shape[1], upright.shape[0]
    working_size = fitted_size(size, config.long_side)
    wanted = config.keypoints if photo.mask is None else MAX_KEYPOINTS
    image = resize_image(upright, working_size)
    found = detector(image, wanted)
    if config.rotation_search and found.turned is None:
        turned = [_describe_turned(image, found, detector, turn) for turn in QUARTER_TURNS]
        found = replace(found, turned=np.stack(turned, axis=1).astype(np.float16))

    points = resize_points(found.keypoints.astype(np.float32), working_size, size)
    points, stored_size = orient_points(points, size, inverse(photo.orientation))
    features = replace(
        found,
        keypoints=points.clip(0, np.array(stored_size, np.float32) - 1),
        descriptors=found.descriptors.astype(np.float32),
        scores=found.scores.astype(np.float32),
        size=stored_size,
        orientation=photo.orientation,
    )
    if photo.mask is not None:
        x, y = features.keypoints.round().astype(int).T
        features = features.take(photo.mask[y, x])
    return features.take(np.argsort(-features.scores, kind="stable")[: config.keypoints])


def _describe_turned(
    image: np.ndarray, found: Features, detector: Detector, orientation: int
) -> np.ndarray:
    """Each keypoint's descriptor in the turned image: that of the nearest keypoint found there.

    This serves detectors that cannot describe given points.
    """
    from scipy.spatial import KDTree  # Slow to import, and needed only here.

    if len(found) == 0:
        return found.descriptors
    others = detector(orient_image(image, orientation), 3 * len(found))
    if len(others) == 0:
        return found.descriptors
    points, _ = orient_points(found.keypoints, (image.shape[1], image.shape[0]), orientation)
    return others.descriptors[KDTree(others.keypoints).query(points)[1]]
