"""What the matchers train on: the features of posed photos, with the depth of each keypoint."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import cv2
import numpy as np

from imc_pipeline.geometry.affine import rotation
from imc_pipeline.geometry.camera import Camera
from imc_pipeline.records import Features, Photo
from imc_pipeline.rendering.scenes import random_views, street_views
from imc_pipeline.training.data.augment import relight
from imc_pipeline.training.data.scenes import TrainingPhoto, training_image
from imc_pipeline.training.data.store import load_features, save_features
from imc_pipeline.training.data.surface import mapped_surface

TEXTURES = 12
"""So many photos texture one rendered scene."""


@dataclass(frozen=True)
class PosedFeatures:
    features: Features
    camera: Camera
    depths: np.ndarray
    """(N,); 0 where unknown, and `OCCLUDER` on what no other photo shows."""
    sparse: bool = False
    """Whether the depths are interpolated between a model's points."""

    @classmethod
    def of(cls, photo: TrainingPhoto, extract: Callable[[Photo], Features]) -> "PosedFeatures":
        features = extract(Photo(photo.image))
        return cls(features, photo.camera, photo.surface(features.keypoints), photo.sparse)

    def take(self, index: np.ndarray | slice) -> "PosedFeatures":
        return replace(self, features=self.features.take(index), depths=self.depths[index])

    def strip(self, start: float, end: float) -> "PosedFeatures":
        """As if the photo were cropped to between these shares of its width."""
        (width, height), x = self.features.size, self.features.keypoints[:, 0]
        left, right = round(start * width), round(end * width)
        kept, intrinsics = self.take((x >= left) & (x < right)), self.camera.K.copy()
        intrinsics[0, 2] -= left
        points = kept.features.keypoints - np.array([left, 0], np.float32)
        features = replace(kept.features, keypoints=points, size=(right - left, height))
        if (grey := features.grey) is not None:
            first, last = (round(side * grey.shape[1] / width) for side in (left, right))
            features = replace(features, grey=grey[:, first:last])
        return replace(kept, features=features, camera=replace(self.camera, K=intrinsics))

    def save(self, path: Path) -> None:
        extra = {"depths": self.depths, "sparse": self.sparse, **asdict(self.camera)}
        save_features(path, self.features, **extra)

    @classmethod
    def load(cls, path: Path) -> "PosedFeatures":
        features, extra = load_features(path)
        camera = Camera(extra["K"], extra["R"], extra["T"])
        return cls(features, camera, extra["depths"], bool(extra.get("sparse")))


Views = tuple[PosedFeatures, PosedFeatures]


def degrees_apart(a: PosedFeatures, b: PosedFeatures) -> float:
    """The angle between two optical axes."""
    return float(np.degrees(np.arccos(np.clip(a.camera.R[2] @ b.camera.R[2], -1, 1))))


def rendered_photos(
    files: Sequence[Path], count: int, seed: Sequence[int], surroundings: int | None = None
) -> Iterator[TrainingPhoto]:
    """Views of a random scene that is textured with the photos in `files`, each in its own light.

    With `surroundings`, the seed gives a row of houses, and each number another street around it.
    """
    rng = np.random.default_rng(seed)
    textures = [training_image(files[n]) for n in rng.integers(len(files), size=TEXTURES)]
    if surroundings is None:
        views = random_views(textures, count, rng)
    else:
        houses, rng = rng, np.random.default_rng([*seed, surroundings])
        views = street_views(textures, count, houses, rng)
    for image, camera, depth in views:
        grey = (relight(image, rng) * 255).round().astype(np.uint8)
        yield TrainingPhoto(cv2.cvtColor(grey, cv2.COLOR_GRAY2RGB), camera, mapped_surface(depth))


def moved(photo: TrainingPhoto, rng: np.random.Generator) -> TrainingPhoto:
    """A fixed camera's photo, rolled and zoomed, lest matchers learn that nothing moves."""
    size = np.array(photo.image.shape[1::-1])
    zoom, roll, move = np.exp(rng.uniform(0, 0.5)), np.eye(3), np.eye(3)
    roll[:2, :2] = rotation(rng.normal(0, 0.1))
    move[:2, :2] = zoom * roll[:2, :2]
    move[:2, 2] = size / 2 - move[:2, :2] @ (
        size / 2 + size * rng.uniform(-1, 1, 2) * (zoom - 1) / 4
    )
    image = cv2.warpAffine(photo.image, move[:2], size.tolist(), None, cv2.INTER_CUBIC)
    return TrainingPhoto(
        image, Camera(move @ photo.camera.K @ roll.T, roll, photo.camera.T), photo.surface
    )
