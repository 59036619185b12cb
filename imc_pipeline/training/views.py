"""What the matchers train on: the features of posed photos, with the depth of each keypoint."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

import cv2
import numpy as np

from imc_pipeline.geometry.affine import rotation
from imc_pipeline.geometry.camera import Camera
from imc_pipeline.geometry.surface import mapped_surface
from imc_pipeline.records import Features, Photo
from imc_pipeline.rendering.places import random_views
from imc_pipeline.training.augment import relight
from imc_pipeline.training.places import Shot, training_image
from imc_pipeline.training.store import load_features, save_features

VIEWS_OF_A_TOWN = 7
PAPERS = 12
"""So many photos paper one rendered place."""


@dataclass(frozen=True)
class View:
    features: Features
    camera: Camera
    depths: np.ndarray
    """(N,), 0 where unknown."""
    sparse: bool = False
    """Whether the depths are interpolated between a model's points."""

    @classmethod
    def of(cls, shot: Shot, extract: Callable[[Photo], Features]) -> "View":
        features = extract(Photo(shot.image))
        return cls(features, shot.camera, shot.surface(features.keypoints), shot.sparse)

    def save(self, path: Path) -> None:
        extra = {"depths": self.depths, "sparse": self.sparse, **asdict(self.camera)}
        save_features(path, self.features, **extra)

    @classmethod
    def load(cls, path: Path) -> "View":
        features, extra = load_features(path)
        camera = Camera(extra["K"], extra["R"], extra["T"])
        return cls(features, camera, extra["depths"], bool(extra.get("sparse")))


def rendered_shots(photos: Sequence[Path], rng: np.random.Generator) -> Iterator[Shot]:
    """Views of a random place that is papered with the photos, each in its own light."""
    papers = [training_image(photos[n]) for n in rng.integers(len(photos), size=PAPERS)]
    for image, camera, depth in random_views(papers, VIEWS_OF_A_TOWN, rng):
        grey = (relight(image, rng) * 255).round().astype(np.uint8)
        yield Shot(cv2.cvtColor(grey, cv2.COLOR_GRAY2RGB), camera, mapped_surface(depth))


def moved(shot: Shot, rng: np.random.Generator) -> Shot:
    """A fixed camera's photo, rolled and zoomed, lest matchers learn that nothing moves."""
    size = np.array(shot.image.shape[1::-1])
    zoom, roll, move = np.exp(rng.uniform(0, 0.5)), np.eye(3), np.eye(3)
    roll[:2, :2] = rotation(rng.normal(0, 0.1))
    move[:2, :2] = zoom * roll[:2, :2]
    move[:2, 2] = size / 2 - move[:2, :2] @ (
        size / 2 + size * rng.uniform(-1, 1, 2) * (zoom - 1) / 4
    )
    image = cv2.warpAffine(shot.image, move[:2], size.tolist(), None, cv2.INTER_CUBIC)
    return Shot(image, Camera(move @ shot.camera.K @ roll.T, roll, shot.camera.T), shot.surface)
