"""The user's folders as scenes to train on: photos whose pixels can be warped into each other."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Literal

import cv2
import numpy as np

from imc_pipeline.colmap import jobs
from imc_pipeline.engine.executor import call_apart
from imc_pipeline.errors import InputError
from imc_pipeline.geometry.camera import Camera
from imc_pipeline.geometry.orientation import orient_image, orient_points
from imc_pipeline.geometry.resize import fitted_size, resize_image
from imc_pipeline.photos.images import read_header, read_photo
from imc_pipeline.photos.scenes import TRAINING_FOLDER, Scene, find_images
from imc_pipeline.records import Photo
from imc_pipeline.training.data.posed import DepthPhoto, depth_photos
from imc_pipeline.training.data.store import name_for
from imc_pipeline.training.data.surface import Surface, flat_surface, mapped_surface, sparse_surface

LONG_SIDE = 1024
"""Larger training photos are reduced to this."""
FIXED_WEIGHT = 0.4
"""A fixed camera is drawn less often than a scene with as many photos, since it has no parallax."""


@dataclass(frozen=True, eq=False)
class TrainingPhoto:
    """An upright photo of at most `LONG_SIDE`, with its geometry."""

    image: np.ndarray
    """(H, W, 3) uint8 RGB."""
    camera: Camera
    surface: Surface
    sparse: bool = False
    """Whether the surface is interpolated between a model's points."""


@dataclass(frozen=True, eq=False)
class TrainingScene:
    kind: Literal["depth", "tracks", "fixed", "lone"]
    """What relates its photos. A lone photo is a scene of its own."""
    files: list[Path]
    photos: list[Callable[[], TrainingPhoto]]
    """Each reads one of the files."""

    @property
    def weight(self) -> float:
        """How often it is drawn. The root keeps one large scene from crowding out the others."""
        return len(self.photos) ** 0.5 * (FIXED_WEIGHT if self.kind == "fixed" else 1)


def training_scenes(
    scenes: Sequence[Scene], fixed: Sequence[Scene], folder: Path
) -> list[TrainingScene]:
    """Sparse models are rewritten into `folder` the first time."""
    found = [_fixed_camera_scene(scene) for scene in fixed]
    with ThreadPoolExecutor(os.cpu_count()) as threads:  # Each waits for a process of its own.
        return sum(threads.map(partial(_scenes_in, folder=folder), scenes), found)


def _scenes_in(scene: Scene, folder: Path) -> list[TrainingScene]:
    models = scene.root / "sparse", scene.root / TRAINING_FOLDER / "sparse"
    if len(views := depth_photos(scene)) > 1:
        photos = [partial(_depth_photo, view) for view in views]
        return [TrainingScene("depth", [view.image for view in views], [*photos])]
    if model := next(filter(Path.is_dir, models), None):
        return [_sparse_model_scene(scene, model, folder)]
    return [TrainingScene("lone", [p], [partial(_still_photo, p)]) for p in scene.images.values()]


def training_image(path: Path) -> np.ndarray:
    """The upright RGB image, reduced if it is large."""
    photo = read_photo(path)
    return _reduced(orient_image(photo.pixels, photo.orientation))


def file_identity(path: Path) -> str:
    status = path.stat()
    return f"{path.resolve()} {status.st_size} {status.st_mtime_ns}"


def _fixed_camera_scene(scene: Scene) -> TrainingScene:
    files = list(scene.images.values())
    if len(sizes := {read_header(path).size for path in files}) > 1:
        raise InputError(
            f"--fixed takes a folder for each camera, but {scene.root} has photos of "
            f"{len(sizes)} sizes"
        )
    return TrainingScene("fixed", files, [partial(_still_photo, path) for path in files])


def _sparse_model_scene(scene: Scene, model: Path, folder: Path) -> TrainingScene:
    sources = [*sorted(filter(Path.is_file, model.rglob("*"))), *scene.images.values()]
    tracks = folder / name_for(*map(file_identity, sources)) / "tracks.npz"
    if not tracks.exists():
        work = partial(jobs.write_tracks, model, model.with_name("images"), tracks)
        call_apart(work, f"reading the model in {model}")
    if len(files := list(find_images(tracks.parent).values())) < 2:
        raise InputError(f"the model in {model} has no points that three photos share")
    return TrainingScene("tracks", files, [partial(_tracked_photo, path, tracks) for path in files])


def _still_photo(path: Path) -> TrainingPhoto:
    image = training_image(path)
    height, width = image.shape[:2]
    focal = max(width, height)
    intrinsics = np.array([[focal, 0, (width - 1) / 2], [0, focal, (height - 1) / 2], [0, 0, 1]])
    return TrainingPhoto(image, Camera(intrinsics, np.eye(3), np.zeros(3)), flat_surface)


def _depth_photo(view: DepthPhoto) -> TrainingPhoto:
    photo = read_photo(view.image)
    image, camera = _stood_up(photo, view.camera)
    depth = orient_image(view.depth(), photo.orientation)
    depth = cv2.resize(depth, image.shape[1::-1], interpolation=cv2.INTER_NEAREST_EXACT)
    return TrainingPhoto(image, camera, mapped_surface(depth))


def _tracked_photo(path: Path, tracks: Path) -> TrainingPhoto:
    with np.load(tracks) as file:
        *pose, points = (file[f"{path.stem}/{key}"] for key in ("K", "R", "T", "points"))
    image, camera = _stood_up(read_photo(path), Camera(*pose))
    pixels, depths = camera.project(points)
    seen = (depths > 0) & ((pixels >= 0) & (pixels <= np.array(image.shape[1::-1]) - 1)).all(axis=1)
    surface = sparse_surface(pixels[seen], depths[seen], camera.K[0, 0])
    return TrainingPhoto(image, camera, surface, sparse=True)


def _stood_up(photo: Photo, camera: Camera) -> tuple[np.ndarray, Camera]:
    """The `training_image`, and the camera that sees it, given that of the stored pixels."""
    image = _reduced(orient_image(photo.pixels, photo.orientation))
    corners = np.array([[0.0, 0], [1, 0], [0, 1]])
    (origin, *axes), size = orient_points(
        corners, (photo.pixels.shape[1], photo.pixels.shape[0]), photo.orientation
    )
    turn, to_image = np.eye(3), np.eye(3)
    turn[:2, :2] = (axes - origin).T
    scale = np.divide(image.shape[1::-1], size)
    to_image[:2] = np.column_stack([scale[:, None] * turn[:2, :2], scale * (origin + 0.5) - 0.5])
    return image, Camera(to_image @ camera.K @ turn.T, turn @ camera.R, turn @ camera.T)


def _reduced(image: np.ndarray) -> np.ndarray:
    size = image.shape[1], image.shape[0]
    return resize_image(image, fitted_size(size, min(LONG_SIDE, max(size))))
