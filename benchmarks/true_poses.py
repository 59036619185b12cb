"""The true cameras of a validation scene, or of a collection with a `poses.csv`."""

import csv
from collections.abc import Mapping

import numpy as np

from imc_pipeline.challenge.ground_truth import Truth
from imc_pipeline.geometry.camera import Camera
from imc_pipeline.photos.scenes import VALIDATION_FOLDER, Scene

UNKNOWN = ";".join(["nan"] * 9)
Poses = Mapping[str, Camera]
"""By file name."""


def true_poses(scene: Scene) -> Poses:
    if (scene.root / VALIDATION_FOLDER).is_dir():
        return {scene.file_name(image): camera for image, camera in Truth(scene).cameras.items()}
    if not (table := scene.root / "poses.csv").is_file():
        return {}
    poses = {}
    for row in csv.DictReader(table.read_text().splitlines()):
        rotation = np.array(row["rotation_matrix"].split(";"), float).reshape(3, 3)
        translation = np.array(row["translation_vector"].split(";"), float)
        intrinsics = np.array(row.get("calibration_matrix", UNKNOWN).split(";"), float)
        poses[row["image"]] = Camera(intrinsics.reshape(3, 3), rotation, translation)
    return poses
