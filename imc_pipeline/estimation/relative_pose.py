"""The relative pose of two cameras from their verified matches.

The challenge bans known intrinsics and five-point solvers, so this is for users and not for runs.
"""

from dataclasses import dataclass, replace
from functools import partial

import cv2
import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from imc_pipeline.estimation import five_point, upright
from imc_pipeline.estimation.camera_priors import (
    CameraFits,
    Sizes,
    cameras_of,
    map_cameras,
    typical_intrinsics,
)
from imc_pipeline.estimation.fundamental import MIN_WEIGHT, noise_of
from imc_pipeline.geometry.epipolar import FEW_INLIERS, sampson_distance

TOLERANCE = 0.002
"""A match fits a model within this share of the long side, which allows for lens distortion."""
MIN_PARALLAX = 0.1
"""At least this share of the matches must not fit a pure rotation, or they show no translation."""
MIN_IN_FRONT, MOST_BEHIND = 0.6, 0.1
"""Of the matches with parallax, a pose must have the first share in front of both cameras, and at
most the second share fewer than another pose. Wrong matches that fit F may lie behind."""
PLAUSIBLE_COST, RIVAL_COST = 10.0, 2.0
"""Fits within these costs of the best are at most 150 and 3 times less probable. A plausible one
can replace a best that has points behind a camera, and a rival can put the best in doubt."""
MOST_TRIANGULATED = 100
"""So many matches are enough to tell the share that lies in front."""
MOST_DOUBT = np.radians(15)
"""A pose is not determined if a rival, or the pose at one deviation from it, differs by more."""


@dataclass(frozen=True, eq=False)
class RelativePose:
    """Takes a point X in a's camera frame to `rotation @ X + translation` in b's.

    A camera looks along z, with x to the right and y down in its stored image.
    """

    rotation: np.ndarray
    """(3, 3)."""
    translation: np.ndarray
    """(3,), of unit length."""
    intrinsics: tuple[np.ndarray, np.ndarray]
    """The (3, 3) K of each camera."""

    def __str__(self) -> str:
        rotation = Rotation.from_matrix(self.rotation).as_rotvec(degrees=True)
        angle = np.linalg.norm(rotation)
        axis, direction = (
            ", ".join(f"{x:z.3f}" for x in vector)
            for vector in (rotation / (angle or 1), self.translation)
        )
        focals = " and ".join(f"{camera[0, 0]:.0f}" for camera in self.intrinsics)
        return (
            f"Rotation: {angle:.2f} degrees about ({axis})\n"
            f"Translation: along ({direction})\n"
            f"Focal lengths: {focals} pixels"
        )


def relative_pose(
    points: np.ndarray,
    scores: np.ndarray,
    sizes: Sizes,
    vanishing: upright.VanishingPoints = upright.NONE,
    intrinsics: np.ndarray | None = None,
) -> RelativePose | None:
    """The MAP pose from (2, M, 2) inliers with (M,) confidences, if they determine one.

    The (2, 3, 3) `intrinsics` are estimated too, unless they are given.
    """
    if len(scores) < FEW_INLIERS or any(map(_is_a_line, points, sizes)):
        return None
    is_known = intrinsics is not None
    # Known cameras are warped into the typical ones, at which the priors then hold them.
    typical = typical_intrinsics(sizes)
    warps = typical @ np.linalg.inv(typical if intrinsics is None else intrinsics)
    a, b = map(_mapped, warps, points.astype(float))
    in_a, in_b = (None if v is None else warp @ v for warp, v in zip(warps, vanishing, strict=True))
    tolerance = TOLERANCE * max(sizes[1]) * warps[1, 0, 0]

    fundamental = cv2.findFundamentalMat(a, b, cv2.FM_8POINT)[0]
    moved = _rotation_errors(a, b, typical, tolerance, is_known) > tolerance
    if fundamental is None or moved.mean() < MIN_PARALLAX:
        return None
    calibrated = five_point.typical_fundamental(a, b, sizes, tolerance, five_point.ITERATIONS, 0)
    starts = [start for start in (fundamental, calibrated) if np.isfinite(start).all()]
    weights, noise = scores.clip(min=MIN_WEIGHT), noise_of(sampson_distance(fundamental, a, b))
    fits = map_cameras(starts, a, b, weights / weights.mean(), noise, sizes, (in_a, in_b), is_known)
    if np.median(sampson_distance(fits.best_fundamental, a, b)) > tolerance:
        return None

    every = moved.sum() // MOST_TRIANGULATED + 1
    pose = _determined_pose(fits, sizes, a[moved][::every], b[moved][::every])
    if pose is None or intrinsics is None:
        return pose
    return replace(pose, intrinsics=tuple(intrinsics))


def _determined_pose(
    fits: CameraFits, sizes: Sizes, a: np.ndarray, b: np.ndarray
) -> RelativePose | None:
    """The likeliest pose that has (M, 2) matches in front, unless a different one is as likely."""
    pose_of = partial(_pose_in_front, sizes=sizes, a=a, b=b)
    # Of a plane's two poses, which fit alike, one often has many of the points behind a camera.
    plausible = np.flatnonzero(fits.costs < fits.costs.min() + PLAUSIBLE_COST).tolist()
    found = {fit: pose_of(fits.parameters[fit]) for fit in plausible}
    enough = max(MIN_IN_FRONT, max(share for _, share in found.values()) - MOST_BEHIND)
    poses = {fit: pose for fit, (pose, share) in found.items() if share >= enough}
    if not poses:
        return None
    best = min(poses, key=lambda fit: fits.costs[fit])
    rivals = [poses[fit] for fit in poses if fits.costs[fit] < fits.costs[best] + RIVAL_COST]
    # A small change of a focal length can turn a step forward into a step back.
    rivals += [pose_of(point)[0] for point in fits.sigma_points(best)]
    return None if any(_angle(poses[best], one) > MOST_DOUBT for one in rivals) else poses[best]


def _is_a_line(points: np.ndarray, size: tuple[int, int]) -> bool:
    return np.linalg.eigvalsh(np.cov(points.T))[0] < (TOLERANCE * max(size)) ** 2


def _rotation_errors(
    a: np.ndarray, b: np.ndarray, intrinsics: np.ndarray, tolerance: float, is_known: bool
) -> np.ndarray:
    """The (M,) transfer errors of the best camera that only rotated, and zoomed unless known."""
    rays = [_mapped(np.linalg.inv(k), side) for k, side in zip(intrinsics, (a, b), strict=True)]
    directions = [np.column_stack([side, np.ones(len(side))]) for side in rays]
    # The start allows for the zoom between the photos, which their spreads tell.
    zoom = np.log((rays[1].std(axis=0).sum() + 1e-9) / (rays[0].std(axis=0).sum() + 1e-9))
    start = [*Rotation.align_vectors(*directions[::-1])[0].as_rotvec(), 0, zoom]

    def errors(parameters: np.ndarray) -> np.ndarray:
        first, second = (1, 1) if is_known else np.exp(parameters[3:].clip(-4, 4))
        rotation = Rotation.from_rotvec(parameters[:3]).as_matrix()
        transferred = second * _mapped(rotation, rays[0] / first)
        return (transferred - rays[1]).ravel() * intrinsics[1, 0, 0]

    fit = least_squares(errors, start, loss="soft_l1", f_scale=tolerance, max_nfev=50)
    return np.linalg.norm(fit.fun.reshape(-1, 2), axis=1)


def _pose_in_front(
    parameters: np.ndarray, sizes: Sizes, a: np.ndarray, b: np.ndarray
) -> tuple[RelativePose, float]:
    """Of a fit's four poses, that with the most matches in front of both cameras, and its share."""
    fundamental, (first, second) = cameras_of(parameters, sizes)
    rays_a, rays_b = map(_mapped, np.linalg.inv([first, second]), (a, b))
    in_front, rotation, translation, *_ = cv2.recoverPose(
        second.T @ fundamental @ first, rays_a, rays_b, np.eye(3), distanceThresh=np.inf
    )
    return RelativePose(rotation, translation.ravel(), (first, second)), in_front / len(a)


def _angle(first: RelativePose, second: RelativePose) -> float:
    """The larger of the angles between the rotations and between the signed translations."""
    rotation = Rotation.from_matrix(first.rotation @ second.rotation.T).magnitude()
    return max(rotation, np.arccos(np.clip(first.translation @ second.translation, -1, 1)))


def _mapped(homography: np.ndarray, points: np.ndarray) -> np.ndarray:
    return cv2.perspectiveTransform(points[None], homography)[0]
