"""The verify stage: the matches that agree with one epipolar geometry, by DEGENSAC."""

import math

import numpy as np
import poselib
import pydegensac

from imc_pipeline.config.schema import VerifyConfig
from imc_pipeline.geometry import five_point
from imc_pipeline.geometry.balance import balanced
from imc_pipeline.geometry.budget import Budget
from imc_pipeline.geometry.epipolar import sampson_distance
from imc_pipeline.geometry.parallax import parallax_fundamental
from imc_pipeline.geometry.plausible import Sizes, plausible_fundamental

MIN_INLIERS = 8
"""The evaluator's 8-point fit fails below this."""
MIN_ITERATIONS = 200
MIN_WEIGHT = 0.05
"""A match's error counts in proportion to its confidence, but no less than this."""
NEAR = 3
"""Refinement uses the matches within so many thresholds of the model."""
JUDGE = 2
"""Models are compared on distances capped at so many thresholds. With a tighter cap, fitting a
plane's noise would gain more than explaining the few matches beside it."""
PLAUSIBLE_SUPPORT = 0.8
"""Cameras are taken to be unusual if plausible ones explain less than this share of the inliers."""


def verify(
    points_a: np.ndarray,
    points_b: np.ndarray,
    scores: np.ndarray,
    sizes: Sizes,
    config: VerifyConfig,
    seed: int,
) -> np.ndarray:
    """The (M,) inlier mask of (M, 2) matched points with (M,) confidences, in images of `sizes`."""
    inliers = scores >= config.match_threshold
    a, b = points_a[inliers].astype(np.float64), points_b[inliers].astype(np.float64)
    if len(a) >= MIN_INLIERS:
        weights = scores[inliers].astype(np.float64).clip(min=MIN_WEIGHT)
        inliers[inliers] = _inliers(a, b, weights, sizes, config, seed % 2**31)
    return inliers & (inliers.sum() >= MIN_INLIERS)


def _inliers(
    a: np.ndarray, b: np.ndarray, weights: np.ndarray, sizes: Sizes, config: VerifyConfig, seed: int
) -> np.ndarray:
    def search(iterations: int, planes: bool) -> tuple[np.ndarray, np.ndarray]:
        return pydegensac.findFundamentalMatrix(
            a,
            b,
            px_th=config.threshold,
            conf=config.confidence,
            max_iters=iterations,
            enable_degeneracy_check=planes,
            seed=seed,
        )

    budget, needed, models = Budget(config.iterations), config.iterations, []
    # With its plane check on, pydegensac runs to the cap even on easy pairs. A cheap search
    # without the check tells how many iterations this pair needs.
    if iterations := budget.take(config.iterations):
        rough, mask = search(iterations, planes=False)
        models, mask = [rough], np.asarray(mask, bool)
        needed = _iterations_needed(mask.mean(), config.confidence)
        if config.refine and mask.sum() >= MIN_INLIERS:
            # In so few iterations, DEGENSAC may miss the handful of matches beside a plane.
            beside = parallax_fundamental(a, b, mask, config.threshold, budget, seed)
            models += [] if beside is None else [beside]
    if config.refine and config.five_point and (iterations := budget.take(five_point.ITERATIONS)):
        near = NEAR * config.threshold
        models.append(five_point.typical_fundamental(a, b, sizes, near, iterations, seed))
    safe, mask = search(min(needed, budget.left), planes=True)
    if not config.refine:
        return np.asarray(mask, bool)
    models = [model for model in (safe, *models) if np.isfinite(model).all() and model.any()]
    if not models:
        return np.zeros(len(a), bool)
    cap = JUDGE * config.threshold
    best = min(
        (_refine(model, a, b, config.threshold) for model in models),
        key=lambda model: np.square(weights * np.fmin(sampson_distance(model, a, b), cap)).sum(),
    )
    inliers = sampson_distance(best, a, b) < config.threshold
    if config.stabilise and inliers.sum() >= MIN_INLIERS:
        return _stabilised(best, a, b, weights, sizes, config.threshold)
    return inliers


def _stabilised(
    model: np.ndarray,
    a: np.ndarray,
    b: np.ndarray,
    weights: np.ndarray,
    sizes: Sizes,
    threshold: float,
) -> np.ndarray:
    distances = sampson_distance(model, a, b)
    inliers, near = distances < threshold, distances < NEAR * threshold
    plausible = plausible_fundamental(model, a[near], b[near], weights[near], sizes)
    supporting = sampson_distance(plausible, a, b) < threshold
    if supporting.sum() >= max(PLAUSIBLE_SUPPORT * inliers.sum(), MIN_INLIERS):
        model, inliers = plausible, supporting
    inliers[inliers] = balanced(model, a[inliers], b[inliers])
    return inliers


def _iterations_needed(inlier_share: float, confidence: float) -> int:
    clean_sample = min(max(inlier_share, 0.01), 0.99) ** 7
    return max(MIN_ITERATIONS, math.ceil(math.log1p(-confidence) / math.log1p(-clean_sample)))


def _refine(model: np.ndarray, a: np.ndarray, b: np.ndarray, threshold: float) -> np.ndarray:
    """Minimise a robust Sampson error over the matches near the model."""
    options = {"loss_type": "CAUCHY", "loss_scale": threshold / 2, "max_iterations": 25}
    for _ in range(2):
        near = sampson_distance(model, a, b) < NEAR * threshold
        if near.sum() >= MIN_INLIERS:
            model = poselib.refine_fundamental(a[near], b[near], model, options)[0]
    return model
