"""Drawing SuperPoint's samples from the scenes."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np

from imc_pipeline.errors import InputError
from imc_pipeline.training.data.crops import CropPair, crop_pair
from imc_pipeline.training.data.labels import Labelled
from imc_pipeline.training.data.patches import shared_patch
from imc_pipeline.training.data.scenes import TrainingScene

PHOTOS_IN_MEMORY = 2000
LONE_SHARE = 0.25
"""Where there are real pairs, this share of the samples still comes from lone photos."""
SAME_PHOTO = 0.25
"""Of a scene's samples, this share shows one photo twice, where positions are exact."""
ATTEMPTS, ATTEMPTS_IN_A_SCENE = 30, 20


def crop_sampler(
    scenes: Sequence[TrainingScene], labels: Mapping[Path, Path]
) -> Callable[[np.random.Generator], CropPair]:
    lone = np.array([scene.kind == "lone" for scene in scenes])
    weights = np.array([scene.weight for scene in scenes])
    for kind, share in (lone, LONE_SHARE), (~lone, 1 - LONE_SHARE):
        weights[kind] *= share / (weights[kind].sum() or 1)

    @lru_cache(PHOTOS_IN_MEMORY)
    def labelled(scene: TrainingScene, number: int) -> Labelled:
        return Labelled.of(scene.photos[number](), labels[scene.files[number]])

    def draw(rng: np.random.Generator) -> CropPair:
        for number in rng.choice(len(scenes), ATTEMPTS, p=weights / weights.sum()):
            scene, count = scenes[number], len(scenes[number].photos)
            photos = 1 if count < 2 or rng.random() < SAME_PHOTO else 2
            for _ in range(ATTEMPTS_IN_A_SCENE):
                chosen = rng.choice(count, photos, replace=False)
                a, b = labelled(scene, chosen[0]), labelled(scene, chosen[-1])
                if patch := shared_patch(a, b, rng):
                    return crop_pair(a, b, patch, rng)
        raise InputError("too few keypoints to train on: the photos are blank, or do not overlap")

    return draw
