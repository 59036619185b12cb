"""The extract stage: a photo's keypoints and descriptors, within the budget."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import cv2
import numpy as np

from imc_pipeline.config.schema import MAX_KEYPOINTS, ExtractConfig
from imc_pipeline.estimation.vanishing_points import find_vanishing_points
from imc_pipeline.photos.blank import on_nothing
from imc_pipeline.photos.blank_corners import picture_size
from imc_pipeline.records import Features, Photo
from imc_pipeline.stages.plugin_results import checked_detector
from imc_pipeline.stages.plugins import Factory, build
from imc_pipeline.stages.view_synthesis import DenseDetector, Detector, with_views
from imc_pipeline.stages.working_image import WorkingImage, photo_allows

METHODS = {
    "superpoint": "imc_pipeline.stages.extractors.superpoint:load",
    "rootsift": "imc_pipeline.stages.extractors.rootsift:load",
    "aliked": "imc_pipeline.stages.extractors.pretrained:load_aliked",
    "disk": "imc_pipeline.stages.extractors.pretrained:load_disk",
    "hardnet": "imc_pipeline.stages.extractors.hardnet:load",
}


def load_extractor(
    config: ExtractConfig, device: str, factory: Factory | None = None, unit_length: bool = True
) -> Callable[[Photo], Features]:
    """`unit_length` says whether a plug-in's descriptors go to a method that relies on that."""
    detector = build("extract", config, device, METHODS, factory)
    if config.method not in METHODS and not isinstance(detector, DenseDetector):
        detector = checked_detector(detector, config.method, unit_length)
    return partial(extract, detector=detector, config=config)


def extract(photo: Photo, detector: Detector, config: ExtractConfig) -> Features:
    """Detect in the upright, resized image, and report in the stored image's frame."""
    image = WorkingImage.of(photo, config.long_side)
    found = detector(image.pixels, config.keypoints if photo.mask is None else MAX_KEYPOINTS)
    points = image.to_stored(found.keypoints)
    kept = np.argsort(-found.scores, kind="stable")
    kept = kept[photo_allows(photo, points[kept])][: config.keypoints]
    if config.method in METHODS:  # A plug-in may have reasons for its points that no pixel shows.
        kept = kept[~on_nothing(image.pixels, found.keypoints[kept])]
    found = with_views(found.take(kept), image.pixels, detector, config)
    # A rotation search is for photos that may not be upright.
    vanishing = None if config.rotation_search else find_vanishing_points(image.pixels)
    return replace(
        found,
        keypoints=points[kept],
        descriptors=found.descriptors.astype(np.float32),
        scores=found.scores.astype(np.float32),
        size=photo.pixels.shape[1::-1],
        orientation=photo.orientation,
        views=None if found.views is None else found.views * image.scale,
        picture=picture_size(photo.pixels) if config.rotation_search else None,
        vanishing_points=None if vanishing is None else image.matrix @ vanishing,
        grey=cv2.cvtColor(image.pixels, cv2.COLOR_RGB2GRAY),
    )
