"""Whether a photo's pose is to be accepted: how well its observations determine it."""

from collections import Counter
from collections.abc import Mapping
from statistics import median

import numpy as np

from imc_pipeline.colmap.native.adjustment import centre_covariance
from imc_pipeline.colmap.native.model import Model
from imc_pipeline.sfm import options
from imc_pipeline.sfm.agreement import explained_keypoints
from imc_pipeline.sfm.residuals import observation_errors, thinned, typical_error
from imc_pipeline.sfm.verdict.causes import Cause
from imc_pipeline.sfm.view_graph import ViewGraph


def undetermined_photos(model: Model, graph: ViewGraph) -> dict[str, Cause]:
    """Those that are to be left out, each with its cause."""
    errors = observation_errors(model)
    uncertain = dict.fromkeys(_uncertain(model, errors), Cause.UNDETERMINED)
    return uncertain | _unproven(model, graph, errors)


def _uncertain(model: Model, errors: Mapping[str, np.ndarray]) -> list[str]:
    """Those whose centre is uncertain.

    Points in one corner, blur and an open focal length all raise the centre's deviation.
    """
    sparse, sample = model.sparse(), thinned(model)
    sampled = {photo: len(image.point_ids) for photo, image in sample.sparse().images.items()}
    sharers = Counter(model.images[photo].camera.number for photo in model.photos)

    def deviation(photo: str) -> float:
        """The standard deviation of a centre, as a share of its distance from its points."""
        camera, points = model.images[photo].camera, sparse.seen_by(photo)
        is_calibrated = camera.is_fixed or sharers[camera.number] > 1
        if (
            not len(points)
            or (covariance := centre_covariance(sample, photo, is_calibrated)) is None
        ):
            return np.inf
        variance = np.trace(covariance) * sampled[photo] / len(points)
        distance = np.median(np.linalg.norm(points - sparse.images[photo].camera.centre, axis=1))
        return float(typical_error([errors[photo]]) * np.sqrt(variance) / distance)

    return [photo for photo in model.photos if not deviation(photo) < options.MOST_DEVIATION]


def _unproven(model: Model, graph: ViewGraph, errors: Mapping[str, np.ndarray]) -> dict[str, Cause]:
    """Those that hang on a weak pair, and have few points or a pose that most matches refute."""
    inside = graph.among(errors)
    best = {photo: inside.pairs[pair].weight for photo, pair in inside.best_pairs().items()}
    level = options.WEAK_JOIN * median(best.get(photo, 0) for photo in errors)
    weak = [photo for photo in errors if best.get(photo, 0) < level]
    tolerance = options.INLIER_ERRORS * typical_error(errors.values())
    shares = explained_keypoints(model, graph, weak, tolerance)
    few = [photo for photo in weak if len(errors[photo]) < options.FEWEST_POINTS]
    refuted = [photo for photo in weak if shares[photo] < options.CONTRADICTED]
    return dict.fromkeys(few, Cause.UNDETERMINED) | dict.fromkeys(refuted, Cause.CONTRADICTED)
