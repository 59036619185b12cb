"""COLMAP's geometric verification of a pair."""

import pickle

import numpy as np
import pycolmap

from imc_pipeline.colmap.native.cameras import to_native
from imc_pipeline.colmap.records import ColmapCamera, ColmapImage, TwoViewGeometry
from imc_pipeline.geometry.pose import Pose

_Kind = pycolmap.TwoViewGeometryConfiguration
_REFUSED = (_Kind.UNDEFINED, _Kind.DEGENERATE, _Kind.WATERMARK)
_PLANAR = (_Kind.PLANAR, _Kind.PANORAMIC, _Kind.PLANAR_OR_PANORAMIC)
_FEWEST_TRIALS, _MOST_TRIALS = 5, 20
"""Verified matches are nearly all inliers, so a camera that fits them needs few samples."""


def verify_pair(a: ColmapImage, b: ColmapImage, matches: np.ndarray, seed: int) -> TwoViewGeometry:
    """What COLMAP makes of (M, 2) raw matches when it imports them."""
    pycolmap.set_random_seed(seed)
    options = pycolmap.TwoViewGeometryOptions()
    options.ransac.random_seed = seed
    found = pycolmap.estimate_two_view_geometry(
        to_native(a.camera),
        a.keypoints,
        to_native(b.camera),
        b.keypoints,
        matches.astype(np.uint32),
        options,
    )
    kind, inliers = _Kind(found.config), np.array(found.inlier_matches, np.int32).reshape(-1, 2)
    inliers = inliers[:0] if kind in _REFUSED else inliers
    return TwoViewGeometry(inliers, kind in _PLANAR, pickle.dumps(found))


def relative_pose(
    camera: ColmapCamera, a: np.ndarray, b: np.ndarray, tolerance: float
) -> Pose | None:
    """From (M, 2) verified matches of two photos of one camera, with a tolerance in pixels."""
    native, a, b = to_native(camera), a.astype(float), b.astype(float)
    options = pycolmap.RANSACOptions(
        max_error=tolerance,
        min_num_trials=_FEWEST_TRIALS,
        max_num_trials=_MOST_TRIALS,
        random_seed=0,
    )
    if not (found := pycolmap.estimate_relative_pose(native, a, native, b, options)):
        return None
    pose, inliers = found["cam2_from_cam1"], found["inlier_mask"]
    refined = pycolmap.refine_relative_pose(pose, native, a, native, b, inliers) or found
    matrix = refined["cam2_from_cam1"].matrix()
    return matrix[:, :3], matrix[:, 3]
