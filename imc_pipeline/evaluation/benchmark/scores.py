"""What an evaluation finds. Every pair and bag is kept, and averages are taken on request."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from statistics import fmean
from typing import Any

import numpy as np

from imc_pipeline.challenge.ground_truth import HEADLINE_LEVEL
from imc_pipeline.config.schema import Task
from imc_pipeline.errors import InputError, some
from imc_pipeline.geometry.camera import Camera
from imc_pipeline.geometry.pose import FAILED_POSE, accuracies
from imc_pipeline.photos.scenes import Pair, Scene
from imc_pipeline.provenance.summary import CRASHED

SHARED_POINTS_LEVEL = "points"
"""Stands beside the co-visibility levels for the pairs that share enough 3D points."""


def mean_of(values: Iterable[float | None]) -> float | None:
    """The mean of the values that exist, if any does."""
    known = [value for value in values if value is not None]
    return fmean(known) if known else None


@dataclass(frozen=True, eq=False)
class PairScore:
    matches: int
    error: tuple[float, float]
    """Rotation and translation, in radians."""
    repeatability: np.ndarray | None = None
    """(10,) at 1 to 10 pixels, where the scene has depth."""
    matching_score: np.ndarray | None = None

    @property
    def failed(self) -> bool:
        """Whether the matches were too few, or too degenerate, to give a pose."""
        return self.error == FAILED_POSE


@dataclass(frozen=True, eq=False)
class StereoScores:
    pairs: dict[Pair, PairScore]
    levels: dict[str, list[Pair]]
    """The pairs at each co-visibility level, from "0.0" to "0.9", and at "points"."""
    later_runs: tuple["StereoScores", ...] = ()
    """Where the matches came as three runs, these scores are of the first. `maa` covers all."""

    @property
    def runs(self) -> tuple["StereoScores", ...]:
        return (replace(self, later_runs=()), *self.later_runs)

    def at(self, level: str = HEADLINE_LEVEL) -> list[PairScore]:
        return [self.pairs[pair] for pair in self.levels[level]]

    def errors(self, level: str = HEADLINE_LEVEL) -> np.ndarray:
        """(P, 2) radians, in the order of `levels[level]`."""
        return np.array([score.error for score in self.at(level)]).reshape(-1, 2)

    def curve(self, degrees: int = 10, level: str = HEADLINE_LEVEL) -> np.ndarray:
        """The share of pairs within each whole number of degrees, over all runs."""
        return accuracies(np.concatenate([run.errors(level) for run in self.runs]), degrees)

    def maa(self, degrees: int = 10, level: str = HEADLINE_LEVEL) -> float:
        return float(self.curve(degrees, level).mean())


@dataclass(frozen=True, eq=False)
class BagScore:
    images: list[str]
    errors: np.ndarray
    """(P, 2) radians in the order of `all_pairs(images)`; infinite for an unregistered image."""
    input_matches: float
    """The mean over the bag's pairs."""
    cameras: dict[str, Camera] = field(default_factory=dict)
    """The registered images, in the model's own frame."""
    points: int | None = None
    track_length: float | None = None
    ate: float | None = None
    """After a similarity alignment, in the unit of the true poses."""
    benchmark_ate: float | None = None
    """After the benchmark's own alignment, for its packed results."""
    failure: str | None = None
    cloud: np.ndarray | None = None
    """A (K, 3) sample of the model's points."""

    @property
    def registered(self) -> float | None:
        """The share of the images that are in the model, if there is one."""
        return None if self.failure else len(self.cameras) / len(self.images)

    @property
    def missing(self) -> list[str]:
        """The images that are not in the model: all of them, if there is none."""
        return [image for image in self.images if image not in self.cameras]

    def maa(self, degrees: int = 10) -> float:
        return float(accuracies(self.errors, degrees).mean())


@dataclass(frozen=True, eq=False)
class MultiviewScores:
    bags: dict[str, BagScore]
    """By name, such as 5bag_000."""
    failed_pairs: dict[str, str]
    """The pairs on which COLMAP crashed, by key, with the cause. Their bags ran without them."""

    @property
    def failures(self) -> dict[str, str]:
        """The cause of each failed pair and bag."""
        return self.failed_pairs | {name: b.failure for name, b in self.bags.items() if b.failure}

    def by_size(self) -> dict[int, list[BagScore]]:
        sizes = sorted({len(bag.images) for bag in self.bags.values()})
        return {n: [bag for bag in self.bags.values() if len(bag.images) == n] for n in sizes}

    def mean(self, measure: Callable[[BagScore], float | None]) -> float | None:
        """A measure's mean over the bags of each size, and then over the sizes."""
        return mean_of(mean_of(map(measure, bags)) for bags in self.by_size().values())

    def maa(self, degrees: int = 10) -> float:
        return self.mean(lambda bag: bag.maa(degrees)) or 0.0


@dataclass(frozen=True, eq=False)
class SceneScores:
    scene: Scene
    keypoints: float
    """The mean over the images."""
    stereo: StereoScores | None
    multiview: MultiviewScores | None
    """None if the task was not asked for, or the scene has no bags."""

    @property
    def failures(self) -> dict[str, str]:
        """The cause of each pair that crashed and each bag that failed."""
        return self.multiview.failures if self.multiview else {}

    def maa(self, task: Task, degrees: int = 10) -> float | None:
        scores = self.stereo if task == "stereo" else self.multiview
        return None if scores is None else scores.maa(degrees)


@dataclass(frozen=True, eq=False)
class Evaluation:
    scenes: list[SceneScores]
    config: dict[str, Any]
    """The method in the submission's config.json; empty if there is none."""
    descriptor: tuple[np.dtype, int] | None
    """The type and length of the submission's descriptors."""

    def maa(self, task: Task, degrees: int = 10) -> float | None:
        """The mean over the scenes that have a score for the task."""
        return mean_of(scene.maa(task, degrees) for scene in self.scenes)

    def refuse_crashes(self) -> None:
        """A bag whose worker died, as when memory runs out, scores 0 through no fault of the
        matches. So such scores must decide nothing."""
        for scores in self.scenes:
            if crashed := [name for name, cause in scores.failures.items() if CRASHED in cause]:
                raise InputError(
                    f"{scores.scene.label}: a worker crashed on {some(crashed)}, so the multiview "
                    "score may be too low"
                )
