"""Photos with poses and depth, from the challenge's training or validation layout."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import cv2
import numpy as np

from imc_pipeline.challenge.ground_truth import Truth, read_depth
from imc_pipeline.colmap.workspace import read_colmap_depth, read_sparse_model
from imc_pipeline.errors import InputError
from imc_pipeline.geometry.camera import Camera
from imc_pipeline.photos.scenes import TRAINING_FOLDER, VALIDATION_FOLDER, Scene

# Below dense/stereo, the cleanest first.
_DEPTH_FILES = (
    "depth_maps_clean_300_th_0.10/{id}.h5",
    "depth_maps/{id}.h5",
    "depth_maps/{name}.geometric.bin",
    "depth_maps/{name}.photometric.bin",
)


@dataclass(frozen=True, eq=False)
class DepthPhoto:
    image: Path
    camera: Camera
    depth: Callable[[], np.ndarray]
    """Reads the (H, W) float32 depth along the optical axis; 0 where it is unknown."""


def depth_photos(scene: Scene) -> list[DepthPhoto]:
    """The images of a scene that have both a pose and a depth map, sorted by id."""
    if (scene.root / VALIDATION_FOLDER / "depth_maps").is_dir():
        truth = Truth(scene)
        return [
            DepthPhoto(scene.images[image], truth.cameras[image], partial(truth.depth, image))
            for image in scene.images
            if (truth.folder / f"depth_maps/{image}.h5").is_file() and image in truth.cameras
        ]
    workspace = scene.root / TRAINING_FOLDER
    if (workspace / "sparse").is_dir() and (workspace / "stereo").is_dir():
        return _workspace_views(scene, workspace)
    return []


def _workspace_views(scene: Scene, workspace: Path) -> list[DepthPhoto]:
    posed = read_sparse_model(workspace / "sparse").images
    views = []
    for path in scene.images.values():
        names = (name.format(id=path.stem, name=path.name) for name in _DEPTH_FILES)
        file = next(filter(Path.is_file, (workspace / "stereo" / name for name in names)), None)
        if file is None or path.name not in posed:
            continue
        image = posed[path.name]
        if not image.is_pinhole:
            raise InputError(
                f"{path} has a {image.lens} camera with distortion; "
                "the training layout is what `colmap image_undistorter` writes"
            )
        depth = partial(_read_depth_at_size, file, image.size)
        views.append(DepthPhoto(path, image.camera, depth))
    return views


def _read_depth_at_size(path: Path, size: tuple[int, int]) -> np.ndarray:
    depth = read_depth(path) if path.suffix == ".h5" else read_colmap_depth(path)
    # COLMAP may have worked on smaller images. Blending would invent depths across edges.
    return cv2.resize(depth, size, interpolation=cv2.INTER_NEAREST_EXACT)
