"""Which pairs and photos a model agrees with."""

from collections.abc import Collection

import numpy as np

from imc_pipeline.colmap.native.model import Model
from imc_pipeline.colmap.records import SparseModel
from imc_pipeline.photos.scenes import Pair
from imc_pipeline.sfm import options
from imc_pipeline.sfm.disambiguation.skeleton import ranked
from imc_pipeline.sfm.residuals import epipolar_errors, reprojection_errors
from imc_pipeline.sfm.view_graph import ViewGraph


def explained_shares(model: Model, graph: ViewGraph) -> dict[Pair, float]:
    """For each pair of the model's photos, the share of its inliers that the model explains.

    A match must fit the epipolar geometry, and where one of its keypoints has a point, the other
    must see that point. The first alone passes look-alikes that lie along the camera's path.
    """
    sparse = model.sparse()
    cameras = {photo: model.camera(photo) for photo in sparse.images}
    points = points_of_keypoints(sparse, graph)

    def is_seen(by: str, lifted: np.ndarray, pixels: np.ndarray) -> np.ndarray:
        errors = reprojection_errors(cameras[by], sparse.images[by].camera, lifted, pixels)
        return np.isnan(lifted[:, 0]) | (errors < options.MOST_TRANSFER_ERROR)

    shares = {}
    for (a, b), pair in graph.among(sparse.images).pairs.items():
        step = len(pair.geometry.inliers) // options.POINTS_A_PHOTO + 1
        i, j = pair.geometry.inliers[::step].T
        in_a, in_b = graph.images[a].keypoints[i], graph.images[b].keypoints[j]
        pose = sparse.images[a].camera.pose_of(sparse.images[b].camera)
        fits = epipolar_errors((cameras[a], cameras[b]), in_a, in_b, pose) < options.MOST_ERROR
        fits &= is_seen(b, points[a][i], in_b) & is_seen(a, points[b][j], in_a)
        shares[a, b] = float(fits.mean())
    return shares


def explained_keypoints(
    model: Model, graph: ViewGraph, photos: Collection[str], tolerance: float
) -> dict[str, float]:
    """For each photo, the share that its pose explains of the keypoints which match a point.

    A pose on one of two like towers explains that tower, but nothing that stands around it.
    """
    sparse, shares = model.sparse(), {}
    points, pairs = points_of_keypoints(sparse, graph), ranked(graph.among(sparse.images).weights)
    for photo in photos:
        keypoints, camera = graph.images[photo].keypoints, model.camera(photo)
        is_matched, is_seen = np.zeros((2, len(keypoints)), bool)
        for pair in [pair for pair in pairs if photo in pair][: options.FURTHER_NEIGHBOURS]:
            side, inliers = pair.index(photo), graph.pairs[pair].geometry.inliers
            own, lifted = inliers[:, side], points[pair[1 - side]][inliers[:, 1 - side]]
            errors = reprojection_errors(
                camera, sparse.images[photo].camera, lifted, keypoints[own]
            )
            is_matched[own] |= ~np.isnan(lifted[:, 0])
            is_seen[own] |= errors < tolerance
        shares[photo] = is_seen.sum() / max(is_matched.sum(), 1)
    return shares


def points_of_keypoints(model: SparseModel, graph: ViewGraph) -> dict[str, np.ndarray]:
    """(N, 3) for each photo, with NaN for the keypoints that have none."""
    points = {}
    for photo, image in model.images.items():
        points[photo] = np.full((len(graph.images[photo].keypoints), 3), np.nan)
        points[photo][image.keypoint_indices] = model.seen_by(photo)
    return points
