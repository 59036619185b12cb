"""Which pairs a model agrees with."""

import numpy as np

from imc_pipeline.colmap.native.model import Model
from imc_pipeline.photos.scenes import Pair
from imc_pipeline.sfm import options
from imc_pipeline.sfm.residuals import epipolar_errors, reprojection_errors
from imc_pipeline.sfm.view_graph import ViewGraph


def explained_shares(model: Model, graph: ViewGraph) -> dict[Pair, float]:
    """For each pair of the model's photos, the share of its inliers that the model explains.

    A match must fit the epipolar geometry, and where one of its keypoints has a point, the other
    must see that point. The first alone passes look-alikes that lie along the camera's path.
    """
    sparse = model.sparse()
    cameras = {photo: model.camera(photo) for photo in sparse.images}
    points = {}
    for photo, image in sparse.images.items():
        points[photo] = np.full((len(graph.images[photo].keypoints), 3), np.nan)
        points[photo][image.keypoint_indices] = sparse.seen_by(photo)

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
