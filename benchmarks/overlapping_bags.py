"""A posed scene again in the validation layout, with all its overlapping pairs and many bags.

Overlap is decided by geometry alone, so that it favours no matcher, and keeps the wide pairs that
SIFT cannot match. RootSIFT only tells where the scene's surfaces are.
"""

import shutil
from collections.abc import Mapping
from pathlib import Path

import cv2
import numpy as np

from benchmarks.stereo_pairs import Method
from benchmarks.true_poses import true_poses
from imc_pipeline import load_config
from imc_pipeline.challenge.covisibility import Sightings
from imc_pipeline.challenge.ground_truth import write_truth
from imc_pipeline.geometry.camera import Camera
from imc_pipeline.geometry.epipolar import fundamental_matrix, sampson_distance
from imc_pipeline.photos.images import read_header
from imc_pipeline.photos.scenes import Scene

BAGS = {5: 60}
"""By size. A scene of fewer than nine photos does not have so many, and gets all that it has."""
NEIGHBOURS = 2
"""Points are triangulated between each photo and so many others, whose cameras are nearest."""
POINTS_OF_A_PAIR = 150
WIDEST_DEGREES, LARGEST_ZOOM = 27.0, 1.8
"""A camera sees a point from within this angle and this change of scale of the cameras that found
it. Two rays to a shared point are then at most 54 degrees apart, as in the hard parks."""


def write_scene(scene: Scene, out: Path) -> None:
    """Write `scene` to `out/<dataset>/<scene>`, unless it is there. It has the validation layout,
    or a `poses.csv` with R, T and K."""
    if ((root := out / scene.label) / "set_100/images.txt").exists():
        return
    cameras = {Path(name).stem: camera for name, camera in true_poses(scene).items()}
    (images := root / "set_100/images").mkdir(parents=True, exist_ok=True)
    for image in cameras:
        shutil.copyfile(scene.images[image], images / scene.images[image].name)
    points, origins, resolutions = _surface_points(scene, cameras)
    sightings = {}
    for image, camera in cameras.items():
        pixels, depths = camera.project(points)
        positions = pixels / read_header(scene.images[image]).size
        cosines = (_unit(camera.centre - points) * _unit(origins - points)).sum(axis=1)
        zooms = camera.K[0, 0] / depths / resolutions
        seen = ((positions > 0) & (positions < 1)).all(axis=1)
        seen &= cosines > np.cos(np.radians(WIDEST_DEGREES))
        seen &= (zooms > 1 / LARGEST_ZOOM) & (zooms < LARGEST_ZOOM)
        sightings[image] = Sightings(np.flatnonzero(seen), positions[seen])
    write_truth(root, cameras, sightings, bag_counts=BAGS)


def _surface_points(scene: Scene, cameras: Mapping[str, Camera]) -> list[np.ndarray]:
    """(N, 3) points, the (N, 3) centres from which they were seen, and (N,) pixels to a unit."""
    sift, found = Method(load_config("rootsift-nn", overrides=["match.ratio=0.8"])), []
    for name, a in cameras.items():
        nearest = sorted(
            cameras, key=lambda other: np.linalg.norm(cameras[other].centre - a.centre)
        )
        for other in nearest[1 : 1 + NEIGHBOURS]:
            b, sides = cameras[other], [sift.features(scene.images[x]) for x in (name, other)]
            in_a, in_b = sift.stages.match(*sides)[1].points(*sides)
            right = np.flatnonzero(sampson_distance(fundamental_matrix(a, b), in_a, in_b) < 1)
            if not len(right := np.random.default_rng(0).permutation(right)[:POINTS_OF_A_PAIR]):
                continue
            projections = [camera.K @ np.column_stack([camera.R, camera.T]) for camera in (a, b)]
            lifted = cv2.triangulatePoints(*projections, in_a[right].T, in_b[right].T)
            points = (lifted[:3] / lifted[3]).T
            depths = a.project(points)[1]
            rows = np.column_stack(
                [points, np.tile(a.centre, (len(points), 1)), a.K[0, 0] / depths]
            )
            found.append(rows[depths > 0])
    table = np.concatenate(found)
    return [table[:, :3], table[:, 3:6], table[:, 6]]


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
