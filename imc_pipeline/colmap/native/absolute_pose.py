"""The pose of one photo from its 2D-3D matches, in COLMAP's pixel frame."""

import numpy as np
import pycolmap

from imc_pipeline.colmap.native.cameras import from_native, to_native
from imc_pipeline.colmap.records import ColmapCamera, Posed

_LEAST_SCALE = 0.1
"""In pixels. Exact matches would otherwise give the loss no width."""


def absolute_pose(
    camera: ColmapCamera, pixels: np.ndarray, points: np.ndarray, tolerance: float, seed: int
) -> tuple[ColmapCamera, Posed, np.ndarray] | None:
    """By RANSAC on (M, 2) pixels and (M, 3) points, and refinement under Cauchy's loss, at the
    scale of the inliers' own errors.

    A camera that is not fixed has its distortion refined, and its focal length unless that is held.
    One without a prior has its focal length estimated from the start. Gives the camera, the pose,
    and the centre's (3, 3) covariance for a pixel of noise, which allows for what was refined.
    """
    native, middle = to_native(camera), np.median(points, axis=0)
    estimation = pycolmap.AbsolutePoseEstimationOptions(estimate_focal_length=not camera.has_prior)
    estimation.ransac.max_error, estimation.ransac.random_seed = tolerance, seed
    # Around the points' middle and at their scale, since a model may lie in a map grid.
    scale = np.median(np.linalg.norm(points - middle, axis=1)) or 1.0
    refinement = pycolmap.AbsolutePoseRefinementOptions(
        refine_focal_length=not (camera.is_fixed or camera.is_held),
        refine_extra_params=not camera.is_fixed,
    )
    pixels, points = pixels.astype(float), (points - middle) / scale
    found = pycolmap.estimate_and_refine_absolute_pose(
        pixels, points, native, estimation, refinement, return_covariance=True
    )
    if not found:
        return None
    pose = found["cam_from_world"]
    covariance = np.asarray(pycolmap.get_covariance_for_inverse(pose, found["covariance"]))
    inliers = found["inlier_mask"]
    errors = np.linalg.norm(native.img_from_cam(pose * points[inliers]) - pixels[inliers], axis=1)
    refinement.loss_function_scale = max(float(np.median(np.nan_to_num(errors))), _LEAST_SCALE)
    again = pycolmap.refine_absolute_pose(pose, pixels, points, inliers, native, refinement)
    pose = (again or found)["cam_from_world"]
    rotation, translation = pose.matrix()[:, :3], scale * pose.matrix()[:, 3]
    camera = from_native(native, camera)
    posed = Posed(rotation, translation - rotation @ middle, camera)
    return camera, posed, scale**2 * covariance[3:, 3:]
