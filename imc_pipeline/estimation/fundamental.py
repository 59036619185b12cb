"""The matches that agree with one fundamental matrix F."""

from typing import NamedTuple

import numpy as np
import poselib

from imc_pipeline.config.schema import VerifyConfig
from imc_pipeline.estimation import upright
from imc_pipeline.estimation.camera_priors import Sizes, map_cameras
from imc_pipeline.estimation.inlier_selection import unbiased_inliers
from imc_pipeline.estimation.iteration_budget import IterationBudget
from imc_pipeline.estimation.ransac import (
    MIN_INLIERS,
    NEAR,
    degensac_inliers,
    initial_models,
    thinned,
)
from imc_pipeline.geometry.epipolar import FEW_INLIERS, sampson_distance
from imc_pipeline.geometry.stationary import FEWEST_STATIONARY, stationary

MIN_WEIGHT = 0.05
"""A match's error counts in proportion to its confidence, but no less than this."""
SCORE_CAP = 2
"""Models are compared on distances capped at this many thresholds. With a tighter cap, fitting a
plane's noise would gain more than explaining the few matches beside it."""
REFINING_STEPS = 8
"""Of Levenberg and Marquardt. Three times as many do not improve the poses."""
MIN_MAP_SUPPORT = 0.8
"""The cameras are taken to be unusual if the MAP estimate keeps a smaller share of the inliers."""
STRONG_KEYPOINTS, FEWEST_FOR_MAP = 2048, 400
"""MAP refinement takes the matches of so many keypoints, and further ones only until it has so many
near the model. Weaker keypoints lie so densely that their matches lean towards whatever geometry
guided them, and more matches add hardly any weight, since their errors are correlated."""
DEVIATIONS_PER_MEDIAN = 1.48
"""A Gaussian's deviation, over the median of its absolute values."""
LEAST_NOISE = 0.02
"""In pixels. Exact matches would otherwise weigh infinitely."""
NOISE_BAND = 0.004
"""A pair's noise is that of the matches within this share of the longest side from the model."""
NOISE_DEVIATIONS = 2
"""A threshold that follows the noise is so many of its deviations. With three, multiview lost."""
MOVING_GAIN = 1.5
"""Stationary matches are dropped if that gives so many times the moving inliers. Two searches for
one geometry differ by less, so the far points of a drive, which stand still too, are kept."""


class _Matched(NamedTuple):
    """M matches, the most confident first."""

    a: np.ndarray
    b: np.ndarray
    weights: np.ndarray
    ranks: np.ndarray

    def take(self, rows: np.ndarray) -> "_Matched":
        return _Matched(*(values[rows] for values in self))


class _Images(NamedTuple):
    """What tells of the two cameras, apart from the matches."""

    sizes: Sizes
    vanishing: upright.VanishingPoints


def fundamental_inliers(
    points_a: np.ndarray,
    points_b: np.ndarray,
    scores: np.ndarray,
    sizes: Sizes,
    config: VerifyConfig,
    seed: int,
    vanishing: upright.VanishingPoints = upright.NONE,
    ranks: np.ndarray | None = None,
) -> np.ndarray:
    """The (M,) inlier mask of (M, 2) matched points with (M,) confidences, in images of `sizes`.

    A match's rank is that of its weaker keypoint. Without the (M,) `ranks`, all are equally strong.
    """
    inliers = scores >= config.match_threshold
    order = np.argsort(-scores, kind="stable")[: inliers.sum()]
    if len(order) >= MIN_INLIERS:
        a, b, weights = (x.astype(np.float64) for x in (points_a, points_b, scores))
        ranks = np.zeros(len(a)) if ranks is None else ranks
        matched = _Matched(a, b, weights.clip(min=MIN_WEIGHT), ranks).take(order)
        inliers[order] = _inliers(matched, _Images(sizes, vanishing), config, seed % 2**31)
    return inliers & (inliers.sum() >= MIN_INLIERS)


def noise_of(distances: np.ndarray) -> float:
    """The deviation of right matches from a model, from their distances to it."""
    return max(DEVIATIONS_PER_MEDIAN * float(np.median(distances)), LEAST_NOISE)


def _inliers(matched: _Matched, images: _Images, config: VerifyConfig, seed: int) -> np.ndarray:
    if not config.refine:
        return degensac_inliers(matched.a, matched.b, config, seed)
    budget = IterationBudget(config.iterations)
    inliers = _refined_inliers(matched, images, config, budget, seed)
    # Matches that stand still, on a caption or a turntable's background, fit any F of a camera
    # that does not rotate. They can outvote the scene, so the rest get a search of their own.
    moving = ~stationary(matched.a, matched.b, *images.sizes)
    to_beat = max(MOVING_GAIN * inliers[moving].sum(), FEW_INLIERS)
    if inliers[~moving].sum() >= FEWEST_STATIONARY and moving.sum() >= to_beat and budget.left:
        own = _refined_inliers(matched.take(moving), images, config, budget, seed)
        if own.sum() >= to_beat:
            inliers[~moving], inliers[moving] = False, own
    return inliers


def _refined_inliers(
    matched: _Matched, images: _Images, config: VerifyConfig, budget: IterationBudget, seed: int
) -> np.ndarray:
    a, b, weights, _ = matched
    found = initial_models(a, b, images.sizes, config, budget, seed)
    models = [_roughly_refined(model, a, b, config.threshold) for model in found]
    if not models:
        return np.zeros(len(a), bool)
    cap = SCORE_CAP * config.threshold
    models.sort(key=lambda f: np.square(weights * np.fmin(sampson_distance(f, a, b), cap)).sum())
    threshold = config.threshold
    models[0] = _refined(models[0], a, b, threshold)
    if config.follow_noise:
        models[0], threshold = _widened(models[0], a, b, threshold, images.sizes)
    inliers = sampson_distance(models[0], a, b) < threshold
    if config.stabilise and inliers.sum() >= MIN_INLIERS:
        return _stabilised(models, matched, images, threshold)
    return inliers


def _widened(
    model: np.ndarray, a: np.ndarray, b: np.ndarray, threshold: float, sizes: Sizes
) -> tuple[np.ndarray, float]:
    """A threshold that suits the pair's noise and is no less than the given one, with its model."""
    band = NOISE_BAND * np.max(sizes)
    distances = sampson_distance(model, a, b)
    if len(near := distances[distances < band]) < FEW_INLIERS:
        return model, threshold
    wanted = NOISE_DEVIATIONS * DEVIATIONS_PER_MEDIAN * float(np.median(near))
    # Wrong matches fill the band evenly, and would ask for more than all of it.
    if not threshold < wanted < band:
        return model, threshold
    return _refined(_roughly_refined(model, a, b, wanted), a, b, wanted), wanted


def _stabilised(
    models: list[np.ndarray], matched: _Matched, images: _Images, threshold: float
) -> np.ndarray:
    """The first of the `models` fits the matches best, but any may lead to likelier cameras."""
    model, (a, b, weights, ranks) = models[0], matched
    distances = sampson_distance(model, a, b)
    near = distances < NEAR * threshold
    strong = (ranks < STRONG_KEYPOINTS) | (ranks <= np.sort(ranks[near])[:FEWEST_FOR_MAP][-1])
    shares, noise = weights / np.mean(weights[near & strong]), noise_of(distances[near & strong])
    fits = map_cameras(models, a[strong], b[strong], shares[strong], noise, *images)
    refined = fits.best_fundamental
    inliers, supporting = distances < threshold, sampson_distance(refined, a, b) < threshold
    if supporting.sum() >= max(MIN_MAP_SUPPORT * inliers.sum(), MIN_INLIERS):
        model, inliers = refined, supporting
    inliers[inliers] = unbiased_inliers(model, a[inliers], b[inliers])
    return inliers


def _roughly_refined(
    model: np.ndarray, a: np.ndarray, b: np.ndarray, threshold: float
) -> np.ndarray:
    """Twice, on a sample of the matches near the model."""
    for _ in range(2):
        near = thinned(np.flatnonzero(sampson_distance(model, a, b) < NEAR * threshold))
        model = _refined(model, a[near], b[near], threshold)
    return model


def _refined(model: np.ndarray, a: np.ndarray, b: np.ndarray, threshold: float) -> np.ndarray:
    """Minimise a robust Sampson error over the matches near the model."""
    options = {"loss_type": "CAUCHY", "loss_scale": threshold / 2, "max_iterations": REFINING_STEPS}
    near = sampson_distance(model, a, b) < NEAR * threshold
    if near.sum() < MIN_INLIERS:
        return model
    return poselib.refine_fundamental(a[near], b[near], model, options)[0]
