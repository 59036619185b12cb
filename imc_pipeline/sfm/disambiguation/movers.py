"""Finding a large thing that moves between the photos, and bends the model that holds it.

A van that drives along the epipolar lines passes for a near wall in each pair, and nearly so in a
model. The poses then suit neither it nor the street, and the street alone fits far better.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from imc_pipeline.colmap.native.adjustment import adjust
from imc_pipeline.colmap.native.model import Model
from imc_pipeline.colmap.records import SparseModel
from imc_pipeline.sfm import options
from imc_pipeline.sfm.residuals import observation_errors, thinned


def moving_keypoints(model: Model) -> dict[str, np.ndarray]:
    """Each photo's (N,) mask of the keypoints on such a thing. Empty if there is none."""
    if not len((sparse := model.sparse()).points):
        return {}
    body_of_point = _bodies(sparse)
    seen = {
        photo: model.images[photo].keypoints[image.keypoint_indices]
        for photo, image in sparse.images.items()
        if len(image.point_ids)
    }
    bodies = {photo: body_of_point[sparse.rows_of(photo)] for photo in seen}
    for body in np.argsort(-np.bincount(body_of_point), kind="stable")[: options.BODIES_TRIED]:
        is_on = {photo: own == body for photo, own in bodies.items()}
        viewers = [
            photo
            for photo, mask in is_on.items()
            if mask.mean() > options.LARGE_BODY and (~mask).sum() >= options.FEWEST_POINTS
        ]
        # Of two things that move against each other, the wider is the scene.
        excess = sum(_area(seen[p][is_on[p]]) - _area(seen[p][~is_on[p]]) for p in viewers)
        others = sparse.point_ids[body_of_point != body].tolist()
        if excess < 0 and _is_bent(thinned(model.rebuilt({}, others)), viewers):
            return {
                photo: is_on[photo][KDTree(pixels).query(model.images[photo].keypoints)[1]]
                for photo, pixels in seen.items()
            }
    return {}


def _is_bent(rest: Model, photos: Sequence[str]) -> bool:
    """Whether adjusting it on its own takes much of the error from these photos."""

    def error() -> float:
        errors = observation_errors(rest)
        return float(np.median(np.concatenate([errors[photo] for photo in photos])))

    before = error()
    adjust(rest)
    return before > options.BENT * max(error(), options.LEAST_ERROR / 2)


def _bodies(model: SparseModel) -> np.ndarray:
    """The (P,) labels of the clusters of points that gaps in space part."""
    distances = np.full(len(model.points), np.inf)
    for photo, image in model.images.items():
        own = np.linalg.norm(model.seen_by(photo) - image.camera.centre, axis=1)
        np.minimum.at(distances, model.rows_of(photo), own)
    gaps, neighbours = KDTree(model.points).query(model.points, options.NEIGHBOURS + 1)
    point, rank = np.nonzero(gaps < options.BODY_GAP * distances[:, None])
    links = coo_array((np.ones(len(point)), (point, neighbours[point, rank])), (len(gaps),) * 2)
    return np.asarray(connected_components(links, directed=False)[1])


def _area(pixels: np.ndarray) -> float:
    """Proportional to that over which (N, 2) pixels spread."""
    return float(np.sqrt(abs(np.linalg.det(np.cov(pixels.T))))) if len(pixels) > 2 else 0.0
