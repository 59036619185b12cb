"""A teacher for turned photos: ALIKED-n16rot's keypoints, with the shipped descriptors.

ALIKED-n16 finds other keypoints once a photo is turned by 20 degrees, and so did its pupil. The
variant that was trained on turned photos does not, but its descriptors are of another space.
Give its file as `extract.weights`, and `teacher:load` as `extract.method`.
"""

from dataclasses import replace

import numpy as np

from imc_pipeline.config.schema import ExtractConfig
from imc_pipeline.records import Features
from imc_pipeline.stages.describe import DenseDetector, Detector
from imc_pipeline.stages.extractors import pretrained, superpoint


def load(config: ExtractConfig, device: str) -> Detector:
    aliked = pretrained.load_aliked(config, device)
    shipped = superpoint.load(ExtractConfig(), device)
    assert isinstance(shipped, DenseDetector)

    def detect(image: np.ndarray, count: int) -> Features:
        found = aliked(image, count)
        if not len(found):
            return found
        return replace(found, descriptors=shipped.describe(image, found.keypoints))

    return detect
