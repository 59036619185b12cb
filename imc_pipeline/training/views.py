"""What the matchers train on: features of posed views, with the depth of each keypoint."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path

import cv2
import numpy as np

from imc_pipeline.geometry.camera import Camera
from imc_pipeline.geometry.resize import resize_image
from imc_pipeline.photos.images import read_photo
from imc_pipeline.records import Features, Photo
from imc_pipeline.rendering.raster import render
from imc_pipeline.rendering.town import Style, build_town, bushes, look_at_town, random_sun
from imc_pipeline.training.augment import relight
from imc_pipeline.training.posed import PosedView
from imc_pipeline.training.store import load_features, save_features

VIEWS_OF_A_TOWN = 6
RENDER_SIZES = ((720, 480), (720, 480), (640, 480), (480, 640))

Shot = tuple[Photo, Camera, np.ndarray]
"""A photo, its camera and its (H, W) depth, which is 0 where unknown."""


@dataclass(frozen=True)
class View:
    features: Features
    camera: Camera
    depths: np.ndarray
    """(N,), 0 where unknown."""

    @classmethod
    def of(cls, shot: Shot, extract: Callable[[Photo], Features]) -> "View":
        photo, camera, depth = shot
        features = extract(photo)
        x, y = features.keypoints.round().astype(int).T
        # A corner on a silhouette belongs to the nearer surface.
        nearness = np.divide(1, depth, out=np.zeros_like(depth), where=depth > 0)
        front, own = cv2.dilate(nearness, np.ones((3, 3), np.uint8))[y, x], nearness[y, x]
        chosen = np.where(own > 0.97 * front, own, front)
        return cls(features, camera, np.divide(1, chosen, out=chosen, where=chosen > 0))

    def save(self, path: Path) -> None:
        save_features(path, self.features, depths=self.depths, **asdict(self.camera))

    @classmethod
    def load(cls, path: Path) -> "View":
        features, extra = load_features(path)
        return cls(features, Camera(extra["K"], extra["R"], extra["T"]), extra["depths"])


def posed_shots(views: Sequence[PosedView]) -> Iterator[Shot]:
    for view in views:
        # The calibration is of the stored frame, so the EXIF orientation is left out.
        yield Photo(read_photo(view.image).pixels), view.camera, view.depth()


def rendered_shots(photos: Sequence[Path], rng: np.random.Generator) -> Iterator[Shot]:
    """Views of a random town that is papered with the photos, each in its own light."""
    chosen = [read_photo(photos[n]).pixels for n in rng.integers(len(photos), size=8)]
    paint = partial(_cut_from, chosen)
    town = build_town(Style(paint, paint, rng.choice([0.2, 0.6, 1]), int(rng.integers(6))), rng)
    middle, spread = rng.normal(0, 0.2), rng.uniform(0.4, 1.15)
    for azimuth in middle + spread * rng.uniform(-1, 1, VIEWS_OF_A_TOWN):
        size = RENDER_SIZES[rng.integers(len(RENDER_SIZES))]
        camera = look_at_town(azimuth, size, 1.0, rng)
        passers_by = bushes(paint, int(rng.integers(3)), rng)
        image, depth = render(town + passers_by, camera, size, random_sun(rng))
        grey = (relight(image, rng) * 255).round().astype(np.uint8)
        yield Photo(cv2.cvtColor(grey, cv2.COLOR_GRAY2RGB)), camera, depth


def _cut_from(
    photos: Sequence[np.ndarray], width: int, height: int, rng: np.random.Generator
) -> np.ndarray:
    """The most detailed of a few random crops, at the given size."""
    crops = []
    for number in rng.integers(len(photos), size=3):
        photo = photos[number]
        available = np.array(photo.shape[1::-1])
        scale = min(rng.uniform(1, 1.8), *(available / (width, height)))
        size = (scale * np.array([width, height])).astype(int).clip(min=1)
        x, y = rng.integers(available - size + 1)
        crops.append(photo[y : y + size[1], x : x + size[0]])
    detail = [cv2.Laplacian(crop[::3, ::3, 1], cv2.CV_32F).std() for crop in crops]
    return resize_image(crops[int(np.argmax(detail))], (width, height))
