"""How far matches and observations lie from where cameras put them, in pixels, for any lens."""

from collections.abc import Iterable

import numpy as np
import poselib

from imc_pipeline.colmap.native.cameras import project, rays
from imc_pipeline.colmap.native.model import Model
from imc_pipeline.colmap.records import ColmapCamera, Posed
from imc_pipeline.geometry.camera import Camera
from imc_pipeline.geometry.epipolar import sampson_distance
from imc_pipeline.geometry.pose import Pose
from imc_pipeline.sfm import options


def epipolar_errors(
    cameras: tuple[ColmapCamera, ColmapCamera], a: np.ndarray, b: np.ndarray, pose: Pose
) -> np.ndarray:
    """The (M,) tangent Sampson errors of (M, 2) matched pixels, under the pose of b from a."""
    essential = np.cross(pose[1], pose[0], axis=0)
    steps = np.array([[0, 0], [1, 0], [0, 1]])[:, None]
    in_a, in_b = (
        rays(camera, (pixels + steps).reshape(-1, 2)).reshape(3, -1, 3)
        for camera, pixels in zip(cameras, (a, b), strict=True)
    )
    by_a, by_b = (in_a * (in_b[0] @ essential)).sum(2), (in_b * (in_a[0] @ essential.T)).sum(2)
    slope = np.linalg.norm(np.vstack([by_a[1:], by_b[1:]]) - by_a[0], axis=0)
    return np.nan_to_num(np.abs(by_a[0]) / slope.clip(min=1e-300), nan=np.inf)


def uncalibrated_errors(
    a: np.ndarray, b: np.ndarray, tolerance: float = options.MOST_ERROR
) -> np.ndarray:
    """The same under the fundamental matrix that suits them, which stands for any two pinholes."""
    a, b = a.astype(float), b.astype(float)
    ransac = {"max_epipolar_error": tolerance, "min_iterations": 20}
    return sampson_distance(
        poselib.estimate_fundamental(a, b, ransac, {"loss_scale": 1.0})[0], a, b
    )


def reprojection_errors(
    camera: ColmapCamera, pose: Camera | Posed, points: np.ndarray, pixels: np.ndarray
) -> np.ndarray:
    """The (N,) errors of (N, 3) world points; infinite for those behind the camera."""
    errors = np.linalg.norm(project(camera, points @ pose.R.T + pose.T) - pixels, axis=1)
    return np.where(np.isnan(errors), np.inf, errors)


def observation_errors(model: Model) -> dict[str, np.ndarray]:
    """The reprojection errors of the points that each photo sees."""
    sparse = model.sparse()
    return {
        photo: reprojection_errors(
            model.camera(photo),
            image.camera,
            sparse.seen_by(photo),
            model.images[photo].keypoints[image.keypoint_indices],
        )
        for photo, image in sparse.images.items()
    }


def typical_error(errors: Iterable[np.ndarray]) -> float:
    """Their geometric mean, by which camera models are compared.

    Its logarithm is the negative log-likelihood under noise with heavy tails, of unknown scale.
    """
    joined = np.concatenate([[], *errors]).clip(max=options.MOST_ERROR)
    logs = np.log(np.hypot(joined, options.LEAST_ERROR))
    return float(np.exp(logs.mean())) if len(logs) else options.MOST_ERROR


def model_error(model: Model) -> float:
    """The `typical_error` of all its observations."""
    return typical_error(observation_errors(model).values())


def thinned(model: Model) -> Model:
    """A copy with enough of the points to compare cameras and to measure covariances quickly."""
    kept: set[int] = set()
    random = np.random.default_rng(0)
    for image in sorted(model.sparse().images.values(), key=lambda one: len(one.point_ids)):
        ids = random.permutation(image.point_ids).tolist()
        lacking = options.POINTS_A_PHOTO - len(kept.intersection(ids))
        kept.update([number for number in ids if number not in kept][: max(lacking, 0)])
    return model.rebuilt({}, kept)
