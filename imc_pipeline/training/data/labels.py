"""The keypoints that SuperPoint should find in each photo: those of a teacher."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import cv2
import numpy as np
from tqdm import tqdm

from imc_pipeline.config.schema import ExtractConfig
from imc_pipeline.records import Photo
from imc_pipeline.stages.extract import load_extractor
from imc_pipeline.training.data.scenes import (
    TrainingPhoto,
    TrainingScene,
    file_identity,
    training_image,
)
from imc_pipeline.training.data.store import (
    extractor_identity,
    load_features,
    name_for,
    save_features,
)

WEAKEST = 0.25
"""The mass of a photo's last keypoint. Ranks, unlike scores, mean the same for any teacher."""


@dataclass(frozen=True, eq=False)
class Labelled:
    photo: TrainingPhoto
    keypoints: np.ndarray
    """(N, 2)."""
    depths: np.ndarray
    """(N,), 0 where unknown."""
    masses: np.ndarray
    """(N,), up to 1. Weak keypoints count for less, so that the network learns a ranking too."""
    descriptors: np.ndarray
    """(N, D): the teacher's."""

    @classmethod
    def of(cls, photo: TrainingPhoto, labels: Path) -> "Labelled":
        found = load_features(labels)[0]
        masses = np.linspace(1, WEAKEST, len(found))
        return cls(
            photo, found.keypoints, photo.surface(found.keypoints), masses, found.descriptors
        )


def label_photos(
    scenes: Sequence[TrainingScene], teacher: ExtractConfig, folder: Path, device: str
) -> dict[Path, Path]:
    """For each photo, the file of what the teacher finds in its grey version."""
    extractor = cache(partial(load_extractor, teacher, device))
    settings = extractor_identity(teacher)
    photos = [path for scene in scenes for path in scene.files]
    files = {path: folder / f"{name_for(settings, file_identity(path))}.npz" for path in photos}
    for photo, labels in tqdm(files.items(), desc="teacher", unit="photo", disable=None):
        if not labels.exists():
            grey = cv2.cvtColor(training_image(photo), cv2.COLOR_RGB2GRAY)
            save_features(labels, extractor()(Photo(cv2.cvtColor(grey, cv2.COLOR_GRAY2RGB))))
    return files
