"""The verify stage: the matches that agree with one epipolar geometry, by DEGENSAC."""

import math

import numpy as np
import poselib
import pydegensac

from imc_pipeline.config.schema import VerifyConfig
from imc_pipeline.geometry.epipolar import sampson_distance

MIN_INLIERS = 8
"""The evaluator's 8-point fit fails below this."""
MIN_ITERATIONS = 1000


def verify(
    points_a: np.ndarray, points_b: np.ndarray, scores: np.ndarray, config: VerifyConfig, seed: int
) -> np.ndarray:
    """The (M,) inlier mask of (M, 2) matched points with (M,) confidences."""
    inliers = scores >= config.match_threshold
    a, b = points_a[inliers].astype(np.float64), points_b[inliers].astype(np.float64)
    if len(a) >= MIN_INLIERS:
        inliers[inliers] = _inliers(a, b, config, seed % 2**31)
    return inliers & (inliers.sum() >= MIN_INLIERS)


def _inliers(a: np.ndarray, b: np.ndarray, config: VerifyConfig, seed: int) -> np.ndarray:
    def search(iterations: int, planes: bool) -> tuple[np.ndarray, np.ndarray]:
        return pydegensac.findFundamentalMatrix(
            a,
            b,
            px_th=config.threshold,
            conf=config.confidence,
            max_iters=min(iterations, config.iterations),
            enable_degeneracy_check=planes,
            seed=seed,
        )

    # With its plane check on, pydegensac runs to the cap even on easy pairs. A cheap search
    # without the check tells how many iterations this pair needs.
    rough, rough_mask = search(config.iterations, planes=False)
    safe, mask = search(_iterations_needed(np.mean(rough_mask), config.confidence), planes=True)
    if not config.refine:
        return np.asarray(mask, bool)
    models = [model for model in (safe, rough) if np.isfinite(model).all() and model.any()]
    distances = [sampson_distance(_refine(model, a, b, config.threshold), a, b) for model in models]
    if not distances:
        return np.zeros(len(a), bool)
    best = min(distances, key=lambda d: np.square(np.fmin(d, config.threshold)).sum())
    return best < config.threshold


def _iterations_needed(inlier_share: float, confidence: float) -> int:
    clean_sample = min(max(inlier_share, 0.01), 0.99) ** 7
    return max(MIN_ITERATIONS, math.ceil(math.log1p(-confidence) / math.log1p(-clean_sample)))


def _refine(model: np.ndarray, a: np.ndarray, b: np.ndarray, threshold: float) -> np.ndarray:
    """Minimise a robust Sampson error over the matches near the model."""
    options = {"loss_type": "CAUCHY", "loss_scale": threshold / 2, "max_iterations": 25}
    for _ in range(2):
        near = sampson_distance(model, a, b) < 3 * threshold
        if near.sum() >= MIN_INLIERS:
            model = poselib.refine_fundamental(a[near], b[near], model, options)[0]
    return model
