"""Nearest neighbours with a ratio test, either mutual or from the first image to the second."""

from functools import partial

import numpy as np

from imc_pipeline.config.schema import MatchConfig
from imc_pipeline.records import Anchors, Features, Matches
from imc_pipeline.stages.match import Matcher


def load(config: MatchConfig, device: str) -> Matcher:
    return partial(match_nearest if config.mutual else match_one_way, ratio=config.ratio)


def match_nearest(a: Features, b: Features, anchors: Anchors, ratio: float) -> Matches:
    """Mutual matches. A match's score is one minus the larger of its two distance ratios."""
    best_in_b, ratios_a = _nearest(a.descriptors, b.descriptors)
    best_in_a, ratios_b = _nearest(b.descriptors, a.descriptors)
    ratios = np.maximum(ratios_a, ratios_b[best_in_b])
    kept = np.flatnonzero((best_in_a[best_in_b] == np.arange(len(a))) & (ratios <= ratio))
    return Matches(np.column_stack([kept, best_in_b[kept]]).astype(np.int32), 1 - ratios[kept])


def match_one_way(a: Features, b: Features, anchors: Anchors, ratio: float) -> Matches:
    """Each of a's keypoints with its nearest neighbour in b, which several of them may share."""
    best_in_b, ratios = _nearest(a.descriptors, b.descriptors)
    kept = np.flatnonzero(ratios <= ratio)
    return Matches(np.column_stack([kept, best_in_b[kept]]).astype(np.int32), 1 - ratios[kept])


def _nearest(queries: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each query's nearest target, and the ratio of its distance to the second nearest's."""
    similarity = queries @ targets.T
    rows, best = np.arange(len(queries)), similarity.argmax(axis=1)
    first = similarity[rows, best]
    similarity[rows, best] = -1
    squared = (1 - np.stack([first, similarity.max(axis=1)])).clip(min=1e-6)
    return best, np.sqrt(squared[0] / squared[1])
