"""Scenes whose keypoints are exact projections, so that every right score is known."""

import json
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
from PIL import Image
from scipy.spatial.transform import Rotation

from imc_pipeline.challenge.covisibility import Sightings
from imc_pipeline.challenge.ground_truth import write_truth
from imc_pipeline.challenge.results import write_features, write_matches
from imc_pipeline.geometry.camera import Camera
from imc_pipeline.photos.scenes import all_pairs
from imc_pipeline.records import Features

SIZE = (320, 240)
POINTS = 130
K = np.array([[384, 0, 159.5], [0, 384, 119.5], [0, 0, 1]])
METADATA = {
    "publish_anonymously": False,
    "authors": "Zoë",
    "contact_email": "zoe@example.com",
    "method_name": "Méthode 2",
    "method_description": "Exact.",
}


@dataclass
class Exact:
    data: Path
    out: Path
    label: str
    cameras: dict
    keypoints: dict

    @property
    def truth(self):
        return self.data / self.label / "set_100"

    @property
    def results(self):
        return self.out / self.label

    def metadata(self, **changes):
        path = self.data.parent / "metadata.json"
        path.write_text(json.dumps(METADATA | changes))
        return path


def camera_around(angle, random):
    """At distance 6 from the origin, looking near it."""
    turn = Rotation.from_rotvec([random.uniform(-0.3, 0.3), angle, random.uniform(-0.2, 0.2)])
    return Camera(K, turn.as_matrix(), np.array([0, 0, 6]) + random.uniform(-0.3, 0.3, 3))


def camera_ahead(angle, random):
    """On a road that leads straight to the origin."""
    return Camera(K, np.eye(3), np.array([0, 0, 7 - 3 * angle]))


def make_exact(root, ids="abcd", label="set/scene", bags=None, camera=camera_around):
    """Each image lists the points in its own order, so that swapped columns would show."""
    random = np.random.default_rng(0)
    cloud = random.uniform(-0.9, 0.9, (POINTS, 3))
    cameras = {image: camera(0.35 * n, random) for n, image in enumerate(ids)}
    orders = {image: random.permutation(POINTS) for image in ids}
    keypoints = {image: cameras[image].project(cloud[orders[image]])[0] for image in ids}
    exact = Exact(root / "data", root / "out", label, cameras, keypoints)
    (exact.truth / "images").mkdir(parents=True)
    for image in ids:
        Image.new("RGB", SIZE, (200, 100, 50)).save(exact.truth / f"images/{image}.png")
    sightings = {image: Sightings(orders[image], keypoints[image] / SIZE) for image in ids}
    write_truth(exact.truth.parent, cameras, sightings, bag_counts=bags or {3: 2, 4: 1})
    descriptors, scores = np.eye(POINTS, 64), np.ones(POINTS)
    features = {image: Features(keypoints[image], descriptors, scores, SIZE) for image in ids}
    write_features(exact.results, features.items())
    matches = {
        (a, b): np.column_stack([orders[a].argsort(), orders[b].argsort()])
        for a, b in all_pairs(ids)
    }
    for task in ("stereo", "multiview"):
        write_matches(exact.results, task, matches.items())
    return exact


def rewrite(path, change):
    """Replace an h5 file's arrays with `change` of them."""
    with h5py.File(path) as file:
        arrays = {key: array[()] for key, array in file.items()}
    with h5py.File(path, "w") as file:
        file.update(change(arrays))


def change_array(path, key, change):
    rewrite(path, lambda arrays: arrays | {key: change(arrays[key])})
