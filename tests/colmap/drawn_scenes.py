"""Runs whose matches are drawn up from points, so that a test decides who sees what."""

import numpy as np
from PIL import Image
from scipy.spatial.transform import Rotation

from imc_pipeline.challenge.results import write_features, write_matches
from imc_pipeline.colmap.jobs import colmap_workers
from imc_pipeline.geometry.camera import Camera
from imc_pipeline.photos.scenes import all_pairs, find_scenes
from imc_pipeline.records import Features
from imc_pipeline.sfm.calibration.given import AUTOMATIC
from imc_pipeline.sfm.calibration.priors import initial_cameras

SIZE = (320, 240)
K = np.array([[384, 0, 159.5], [0, 384, 119.5], [0, 0, 1]])


def facing(*angles):
    """Cameras at distance 6 from the origin, looking near it."""
    turns = [Rotation.from_rotvec([0.15 * np.sin(9 * angle), angle, 0]) for angle in angles]
    shifts = [[0.2 * np.cos(20 * angle), 0.2 * np.sin(30 * angle), 6] for angle in angles]
    return [Camera(K, r.as_matrix(), np.array(t)) for r, t in zip(turns, shifts, strict=True)]


def box(count, low, high, seed=0):
    return np.random.default_rng([seed, count]).uniform(low, high, (count, 3))


def seen(points, cameras):
    """One set of tracks: the (N, 2) pixels of the points in each photo."""
    return {name: camera.project(points)[0] for name, camera in cameras.items()}


def write_run(root, *track_sets, photos=None):
    """The folders of the photos and of the run. Each set of tracks matches all its photos."""
    data, out = root / "data/set/scene", root / "out"
    data.mkdir(parents=True)
    names = sorted({name for tracks in track_sets for name in tracks})
    keypoints = {name: np.zeros((0, 2)) for name in names}
    matches = {pair: np.zeros((0, 2), int) for pair in all_pairs(names)}
    for tracks in track_sets:
        for a, b in all_pairs(tracks):
            indices = np.arange(len(tracks[a]))[:, None] + [len(keypoints[a]), len(keypoints[b])]
            matches[a, b] = np.vstack([matches[a, b], indices])
        keypoints |= {name: np.vstack([keypoints[name], tracks[name]]) for name in tracks}
    for name in names:
        plain = Image.new("RGB", SIZE, (200, 100, 50))
        (photos or {}).get(name, plain).save(data / f"{name}.png")
    features = {
        name: Features(points, np.zeros((len(points), 64)), np.ones(len(points)), SIZE)
        for name, points in keypoints.items()
    }
    (out / "set/scene").mkdir(parents=True)
    write_features(out / "set/scene", features.items())
    for task in ("stereo", "multiview"):
        write_matches(out / "set/scene", task, matches.items())
    return data, out


def cameras_in(folder, cameras=AUTOMATIC):
    """The cameras that mapping would start from, by the photos' ids."""
    (scene,) = find_scenes(folder)
    with colmap_workers(1, None) as executor:
        return initial_cameras(scene, list(scene.images), cameras, executor)[0]
