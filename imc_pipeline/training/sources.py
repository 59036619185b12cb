"""Preparing training data once, in the run's folder: teacher labels and the features of views."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from pathlib import Path

import cv2
import numpy as np
from tqdm import tqdm

from imc_pipeline.config.schema import ExtractConfig
from imc_pipeline.errors import InputError
from imc_pipeline.geometry.orientation import orient_image
from imc_pipeline.geometry.resize import fitted_size, resize_image
from imc_pipeline.photos.images import read_photo
from imc_pipeline.photos.scenes import Scene
from imc_pipeline.records import Features, Photo
from imc_pipeline.stages.extract import load_extractor
from imc_pipeline.training.posed import posed_views
from imc_pipeline.training.store import load_features, save_features
from imc_pipeline.training.views import VIEWS_OF_A_TOWN, Shot, View, posed_shots, rendered_shots
from imc_pipeline.weights.files import descriptor_space, weights_file

LONG_SIDE = 1024
"""Larger training photos are reduced to this."""
MIN_LABELS = 100
"""Photos in which the teacher finds fewer keypoints are left out."""


def training_image(path: Path, long_side: int = LONG_SIDE) -> np.ndarray:
    """The upright RGB image, reduced if it is large."""
    photo = read_photo(path)
    image = orient_image(photo.pixels, photo.orientation)
    size = image.shape[1], image.shape[0]
    return resize_image(image, fitted_size(size, min(long_side, max(size))))


def label_photos(
    photos: Sequence[Path], teacher: ExtractConfig, folder: Path, device: str
) -> list[tuple[Path, Path]]:
    """Each usable photo, with the file that holds what the teacher finds in its grey version."""
    extractor, settings = cache(partial(load_extractor, teacher, device)), _identity(teacher)
    labelled = []
    for photo in tqdm(photos, desc="teacher", unit="photo", disable=None):
        labels = folder / f"{_digest(settings, _file_identity(photo))}.npz"
        if not labels.exists():
            grey = cv2.cvtColor(training_image(photo), cv2.COLOR_RGB2GRAY)
            save_features(labels, extractor()(Photo(cv2.cvtColor(grey, cv2.COLOR_GRAY2RGB))))
        if len(load_features(labels)[0]) >= MIN_LABELS:
            labelled.append((photo, labels))
    if not labelled:
        raise InputError(f"the teacher finds fewer than {MIN_LABELS} keypoints in every photo")
    return labelled


def prepare_views(
    scenes: Sequence[Scene],
    extractors: Sequence[ExtractConfig],
    towns: int,
    seed: int,
    folder: Path,
    device: str,
) -> list[list[Path]]:
    """Stored views, grouped by the place that they show.

    A scene with poses and depth is such a place. The photos of the other scenes paper `towns`
    rendered ones. Places take turns with the extractors.
    """
    places: list[tuple[str, int, Callable[[], Iterator[Shot]]]] = []
    photos: list[Path] = []
    for scene in scenes:
        if len(views := posed_views(scene)) > 1:
            name = _digest(*(_file_identity(view.image) for view in views))
            places.append((name, len(views), partial(posed_shots, views)))
        else:
            photos += scene.images.values()
    paper = _digest(*map(_file_identity, photos))
    for number in range(towns if photos else 0):
        shots = partial(rendered_shots, photos, np.random.default_rng([seed, number]))
        places.append((f"{paper} {seed} {number}", VIEWS_OF_A_TOWN, shots))
    if not places:
        raise InputError("nothing to train on: give posed scenes with depth, or --towns above 0")

    loaded: Callable[[ExtractConfig, str], Callable[[Photo], Features]] = cache(load_extractor)
    identities = [_identity(extractor) for extractor in extractors]
    groups = []
    for number, (name, count, shoot) in enumerate(tqdm(places, desc="views", disable=None)):
        turn = number % len(extractors)
        paths = [folder / _digest(identities[turn], name) / f"{n}.npz" for n in range(count)]
        if not all(path.exists() for path in paths):
            for path, shot in zip(paths, shoot(), strict=True):
                View.of(shot, loaded(extractors[turn], device)).save(path)
        groups.append(paths)
    return groups


def _identity(config: ExtractConfig) -> str:
    weights = weights_file(config)
    return config.model_dump_json(exclude={"weights"}) + (
        descriptor_space(weights) if weights else ""
    )


def _file_identity(path: Path) -> str:
    status = path.stat()
    return f"{path.resolve()} {status.st_size} {status.st_mtime_ns}"


def _digest(*parts: str) -> str:
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()[:20]
