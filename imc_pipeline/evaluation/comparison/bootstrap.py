"""Bootstrap intervals for mAA@10, over a scene's pairs or bags."""

from collections.abc import Sequence

import numpy as np

from imc_pipeline.config.schema import Task
from imc_pipeline.evaluation.benchmark.scores import SceneScores
from imc_pipeline.geometry.pose import accuracies

RESAMPLES = 2000


def resampled_maa(scenes: Sequence[SceneScores], task: Task) -> np.ndarray:
    """The (RESAMPLES,) means over the scenes, with the pairs or bags of each drawn again.

    The draws depend only on the scenes and their sizes. So two methods get the same draws, and
    the difference of their results is a paired bootstrap.
    """
    return np.mean([_resampled(scores, task) for scores in scenes], axis=0)


def interval(resampled: np.ndarray) -> tuple[float, float]:
    """The central 95%."""
    low, high = np.percentile(resampled, [2.5, 97.5])
    return float(low), float(high)


def can_resample(scenes: Sequence[SceneScores], task: Task) -> bool:
    """False if a scene has one pair, or one bag of some size, whose variance is then unknown."""
    return all(len(values) > 1 for scores in scenes for values in _strata(scores, task))


def _strata(scores: SceneScores, task: Task) -> list[list[float]]:
    """The mAA@10 of each pair, or of each bag for each bag size."""
    if task == "stereo":
        assert scores.stereo is not None
        by_pair = np.stack([run.errors() for run in scores.stereo.runs], axis=1)
        return [[accuracies(errors).mean() for errors in by_pair] or [0.0]]
    assert scores.multiview is not None
    return [[bag.maa() for bag in bags] for bags in scores.multiview.by_size().values()]


def _resampled(scores: SceneScores, task: Task) -> np.ndarray:
    strata = _strata(scores, task)
    random = np.random.default_rng(list(scores.scene.label.encode()))
    means = [random.choice(values, (RESAMPLES, len(values))).mean(axis=1) for values in strata]
    return np.mean(means, axis=0)
