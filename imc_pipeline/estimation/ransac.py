"""RANSAC searches for F, on (M, 2) matched pixels, most confident first."""

import math

import numpy as np
import poselib
import pydegensac

from imc_pipeline.config.schema import VerifyConfig
from imc_pipeline.estimation import five_point
from imc_pipeline.estimation.camera_priors import Sizes
from imc_pipeline.estimation.iteration_budget import IterationBudget
from imc_pipeline.estimation.plane_and_parallax import parallax_fundamental
from imc_pipeline.geometry.epipolar import sampson_distance

MIN_INLIERS = 8
"""The evaluator's 8-point fit fails below this."""
WIDE = 2
"""The search for initial models uses this multiple of the inlier threshold, since RANSAC ends
sooner with more inliers."""
NEAR = 3
"""Refinement uses the matches within this many thresholds of the model."""
FEWEST_PROSAC = 50
"""The fewest iterations of PROSAC, whose first samples may all come from one image region."""
FEWEST_DEGENSAC = 200
"""The fewest iterations of plain DEGENSAC, which no other search backs up."""
BRIEF_MATCHES, BRIEF_ITERATIONS = 100, 30
"""Beside the other searches, DEGENSAC takes just the most confident matches. Few of those are
wrong, and its plane check is slow."""
ENOUGH_MATCHES = 300
"""So many right matches give an initial model as well as more do."""
EASY_SHARE, EASY_ITERATIONS = 0.6, 500
"""With this share of inliers, so many samples of seven miss them once in a million pairs."""


def thinned(rows: np.ndarray) -> np.ndarray:
    """At most `ENOUGH_MATCHES` of the rows, evenly spaced and so of every confidence."""
    return rows[np.linspace(0, len(rows) - 1, min(len(rows), ENOUGH_MATCHES), dtype=int)]


def degensac_inliers(a: np.ndarray, b: np.ndarray, config: VerifyConfig, seed: int) -> np.ndarray:
    """The (M,) mask of plain DEGENSAC."""
    budget, needed = IterationBudget(config.iterations), config.iterations
    # With its plane check on, pydegensac runs to the cap even on easy pairs. A cheap search
    # tells how many iterations this pair needs.
    if iterations := budget.take(config.iterations):
        initial = _prosac(a, b, config, iterations, seed)
        share = np.mean(sampson_distance(initial, a, b) < config.threshold)
        clean_sample = np.clip(share, 0.01, 0.99) ** 7
        needed = math.ceil(math.log1p(-config.confidence) / math.log1p(-clean_sample))
    iterations = min(max(needed, FEWEST_DEGENSAC), budget.left)
    return np.asarray(_degensac(a, b, config, iterations, seed)[1], bool)


def initial_models(
    a: np.ndarray,
    b: np.ndarray,
    sizes: Sizes,
    config: VerifyConfig,
    budget: IterationBudget,
    seed: int,
) -> list[np.ndarray]:
    """The F of each search that finds one. They fail on different pairs."""
    models = []
    if (first := _first_model(a, b, config, budget, seed)) is not None:
        models.append(first)
        inliers = sampson_distance(models[0], a, b) < WIDE * config.threshold
        if inliers.sum() >= MIN_INLIERS:
            # Samples of seven may miss the handful of matches beside a plane.
            beside = parallax_fundamental(a, b, inliers, config.threshold, budget, seed)
            models += [] if beside is None else [beside]
    if config.five_point and (iterations := budget.take(five_point.ITERATIONS)):
        near = NEAR * config.threshold
        models.append(five_point.typical_fundamental(a, b, sizes, near, iterations, seed))
    iterations = min(BRIEF_ITERATIONS, budget.left)
    budget.left -= iterations
    models.append(_degensac(a[:BRIEF_MATCHES], b[:BRIEF_MATCHES], config, iterations, seed)[0])
    return [model for model in models if np.isfinite(model).all() and model.any()]


def _first_model(
    a: np.ndarray, b: np.ndarray, config: VerifyConfig, budget: IterationBudget, seed: int
) -> np.ndarray | None:
    """PROSAC's. Of many matches, it searches them all only if a sample proves to be hard."""
    if len(a) > ENOUGH_MATCHES and (iterations := budget.take(EASY_ITERATIONS)):
        model = _prosac(thinned(a), thinned(b), config, iterations, seed)
        if np.mean(sampson_distance(model, a, b) < WIDE * config.threshold) >= EASY_SHARE:
            return model
    iterations = budget.take(config.iterations)
    return _prosac(a, b, config, iterations, seed) if iterations else None


def _prosac(
    a: np.ndarray, b: np.ndarray, config: VerifyConfig, iterations: int, seed: int
) -> np.ndarray:
    options = {
        "max_epipolar_error": WIDE * config.threshold,
        "progressive_sampling": True,
        "min_iterations": min(FEWEST_PROSAC, iterations),
        "max_iterations": iterations,
        "success_prob": config.confidence,
        "dyn_num_trials_mult": 1.0,
        "seed": seed,
    }
    return poselib.estimate_fundamental(a, b, options, {"max_iterations": 0})[0]


def _degensac(
    a: np.ndarray, b: np.ndarray, config: VerifyConfig, iterations: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    return pydegensac.findFundamentalMatrix(
        a, b, px_th=config.threshold, conf=config.confidence, max_iters=iterations, seed=seed
    )
