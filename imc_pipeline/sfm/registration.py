"""Whether a photo's pose is to be accepted: how well its observations determine it."""

from collections import Counter
from statistics import median

import numpy as np

from imc_pipeline.colmap.native.adjustment import centre_covariance
from imc_pipeline.colmap.native.model import Model
from imc_pipeline.sfm import options
from imc_pipeline.sfm.residuals import observation_errors, thinned, typical_error
from imc_pipeline.sfm.view_graph import ViewGraph


def undetermined_photos(model: Model, graph: ViewGraph) -> list[str]:
    """Those whose centre is uncertain, or that hang on a weak pair and a few points.

    Points in one corner, blur and an open focal length all raise the centre's deviation.
    """
    sparse, errors, sample = model.sparse(), observation_errors(model), thinned(model)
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

    best = {photo: graph.pairs[pair].weight for photo, pair in graph.best_pairs().items()}
    weak = options.WEAK_JOIN * median(best.get(photo, 0) for photo in model.photos)
    return [
        photo
        for photo in model.photos
        if (len(errors[photo]) < options.FEWEST_POINTS and best.get(photo, 0) < weak)
        or not deviation(photo) < options.MOST_DEVIATION
    ]
