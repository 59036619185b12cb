"""The pose of one photo from its 2D-3D matches, in COLMAP's pixel frame."""

import numpy as np
import pycolmap

from imc_pipeline.colmap.native.cameras import from_native, to_native
from imc_pipeline.colmap.records import ColmapCamera, Posed


def absolute_pose(
    camera: ColmapCamera, pixels: np.ndarray, points: np.ndarray, tolerance: float, seed: int
) -> tuple[ColmapCamera, Posed, np.ndarray] | None:
    """By RANSAC on (M, 2) pixels and (M, 3) points, and refinement under Cauchy's loss.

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
    found = pycolmap.estimate_and_refine_absolute_pose(
        pixels.astype(float), (points - middle) / scale, native, estimation, refinement, True
    )
    if not found:
        return None
    pose = found["cam_from_world"]
    covariance = np.asarray(pycolmap.get_covariance_for_inverse(pose, found["covariance"]))
    rotation, translation = pose.matrix()[:, :3], scale * pose.matrix()[:, 3]
    camera = from_native(native, camera)
    posed = Posed(rotation, translation - rotation @ middle, camera)
    return camera, posed, scale**2 * covariance[3:, 3:]
