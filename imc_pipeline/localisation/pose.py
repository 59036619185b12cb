"""A query's pose, and whether to accept it. Only a worker imports this.

Pooling the matches of all retrieved photos lets several look-alikes outvote one true photo. So a
pose starts from the most trusted photo, and only those that agree with it are added.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from imc_pipeline.colmap.native.absolute_pose import absolute_pose
from imc_pipeline.colmap.records import DEFAULT_MODEL, ColmapCamera, ColmapImage, Posed
from imc_pipeline.localisation import options
from imc_pipeline.localisation.records import Placed, Query, Refusal, View
from imc_pipeline.sfm import options as mapping
from imc_pipeline.sfm.disambiguation.trust import pair_weight
from imc_pipeline.sfm.residuals import reprojection_errors, typical_error


@dataclass(frozen=True, eq=False)
class _Hypothesis:
    image: ColmapImage
    """The query, with the camera as it was estimated."""
    posed: Posed
    centre_covariance: np.ndarray
    views: Sequence[View]
    """Those that agree with it, the most trusted first."""

    def errors(self, views: Sequence[View]) -> np.ndarray:
        """For each keypoint that is matched with points, its error against the nearest of them."""
        keypoints, points = _lifted(views)
        pixels, least = self.image.keypoints[keypoints], np.full(len(self.image.keypoints), np.inf)
        np.minimum.at(
            least, keypoints, reprojection_errors(self.image.camera, self.posed, points, pixels)
        )
        return least[np.unique(keypoints)] / _unit(self.image)

    @property
    def inliers(self) -> int:
        return int((self.errors(self.views) < mapping.MOST_ERROR).sum())

    @property
    def distance(self) -> float:
        return _distance(self.posed, self.views)


def place(query: Query, seed: int) -> Placed | Refusal:
    if any(view.is_mirrored for view in query.views):
        return Refusal.MIRRORED
    weights = {
        view: pair_weight(query.image, view.image, view.matches, view.overlap)
        for view in query.views
    }
    ranked = sorted(weights, key=lambda view: -weights[view])
    views = [view for view in ranked if 2 * len(_lifted([view])[0]) >= options.FEWEST_INLIERS]
    # If the photo that it truly overlaps has no points there, far weaker ones are look-alikes.
    if not views or weights[views[0]] < mapping.WEAK_JOIN * weights[ranked[0]]:
        return Refusal.NO_MATCHES
    if not (best := _likeliest(query.image, views, seed)):
        return Refusal.NO_MATCHES
    if refusal := _refusal(best):
        return refusal
    # The number of matches says more of the viewpoint than of the place, so it does not count here.
    trust = {view: weights[view] / len(view.matches) for view in views}
    rest = [v for v in views if v not in best.views and trust[v] > options.RIVAL * trust[views[0]]]
    while rest:
        rival = _likeliest(query.image, rest, seed)
        if rival and not _refusal(rival) and _differ(best, rival):
            return Refusal.AMBIGUOUS
        rest = [view for view in rest[1:] if not (rival and view in rival.views)]
    return Placed(views[0].model, replace(best.posed, inliers=best.inliers))


def _likeliest(image: ColmapImage, views: Sequence[View], seed: int) -> _Hypothesis | None:
    """That of the first view, with the best known camera that no other clearly refutes."""
    views = [view for view in views if view.model == views[0].model]
    grown = (
        _grown(replace(image, camera=c), views, seed) for c in _cameras(image.camera, views[0])
    )
    if not (found := [one for one in grown if one]):
        return None
    errors = {one: typical_error([one.errors(views)]) for one in found}
    return next(one for one in found if errors[one] <= mapping.REFUTING * min(errors.values()))


def _cameras(start: ColmapCamera, view: View) -> Iterator[ColmapCamera]:
    """What was given; or else the model's own by EXIF, EXIF's, an unknown one, and one alike."""
    if start.parameters or start.model != DEFAULT_MODEL:
        yield start
        return
    models = replace(view.image.camera, is_fixed=True)
    alike = [models] if models.size == start.size else []
    yield from alike if view.is_same_camera else ()
    yield from [replace(start, is_held=True)] if start.has_prior else ()
    yield ColmapCamera.guessed(start.number, start.size, None)
    yield from () if view.is_same_camera else alike


def _grown(image: ColmapImage, views: Sequence[View], seed: int) -> _Hypothesis | None:
    agreeing, tolerance = views[:1], mapping.MOST_TRANSFER_ERROR
    for _ in range(options.REFITS):
        keypoints, points = _lifted(agreeing)
        pixels, limit = image.keypoints[keypoints], mapping.MOST_ERROR * _unit(image)
        if not (estimate := absolute_pose(image.camera, pixels, points, limit, seed)):
            return None
        camera, posed, covariance = estimate
        found = _Hypothesis(replace(image, camera=camera), posed, covariance, agreeing)
        others = [v for v in views[1:] if np.mean(found.errors([v]) < tolerance) > options.AGREEING]
        if (agreeing := [views[0], *others]) == found.views:
            break
    return found


def _refusal(found: _Hypothesis) -> Refusal | None:
    if found.inliers < options.FEWEST_INLIERS:
        return Refusal.NO_MATCHES
    error, overlap = float(np.median(found.errors(found.views))), found.views[0].overlap
    is_doubted = overlap is not None and overlap < options.DOUBTED
    most = options.MOST_DOUBTED_MISFIT if is_doubted else options.MOST_MISFIT
    if error > most * _expected_error(found):
        return Refusal.MISFIT
    noise = max(error, 1) * _unit(found.image)
    deviation = noise * np.sqrt(np.trace(found.centre_covariance)) / found.distance
    return None if deviation < mapping.MOST_DEVIATION else Refusal.UNDETERMINED


def _expected_error(found: _Hypothesis) -> float:
    """That of the model's own photos, and more where the query sees their points enlarged."""
    errors, enlargements = [], []
    for view in found.views:
        image, seen = view.image, np.isfinite(view.points[:, 0])
        own = reprojection_errors(
            image.camera, view.posed, view.points[seen], image.keypoints[seen]
        )
        errors.append(own / _unit(image))
        query, theirs = (
            one.camera.focal_length / _unit(one) / _distance(posed, [view])
            for one, posed in ((found.image, found.posed), (image, view.posed))
        )
        enlargements.append(query / theirs)
    error = max(options.LEAST_ERROR, float(np.median(np.concatenate(errors))))
    return error * max(1, float(np.median(enlargements)))


def _differ(first: _Hypothesis, second: _Hypothesis) -> bool:
    """By more than two accepted poses of one place may."""
    turn = Rotation.from_matrix(first.posed.R @ second.posed.R.T).magnitude()
    step = np.linalg.norm(first.posed.centre - second.posed.centre) / first.distance
    is_apart = first.views[0].model != second.views[0].model
    return is_apart or max(float(turn), float(step)) > 2 * mapping.MOST_DEVIATION


def _lifted(views: Sequence[View]) -> tuple[np.ndarray, np.ndarray]:
    """The distinct 2D-3D matches: (M,) keypoints of the query, and (M, 3) points."""
    rows = np.vstack([np.column_stack([v.matches[:, 0], v.points[v.matches[:, 1]]]) for v in views])
    rows = np.unique(rows[np.isfinite(rows[:, 1])], axis=0)
    return rows[:, 0].astype(int), rows[:, 1:]


def _distance(posed: Posed, views: Sequence[View]) -> float:
    """From a camera to the points that the query is matched with."""
    return float(np.median(np.linalg.norm(_lifted(views)[1] - posed.centre, axis=1)))


def _unit(image: ColmapImage) -> float:
    return options.pixel_of(image.camera.size)
