"""Scoring a submission against validation scenes."""

import logging
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from imc_pipeline.challenge import unverified
from imc_pipeline.challenge.belonging import locate
from imc_pipeline.challenge.facts import DEPRECATED_IMAGES
from imc_pipeline.challenge.ground_truth import HEADLINE_LEVEL, Truth
from imc_pipeline.challenge.submission import Submission, open_submission
from imc_pipeline.colmap.jobs import check_seed, colmap_workers
from imc_pipeline.config.explain import suggest
from imc_pipeline.config.schema import TASKS, Task
from imc_pipeline.engine.executor import Executor
from imc_pipeline.errors import InputError
from imc_pipeline.evaluation.benchmark.multiview import score_multiview
from imc_pipeline.evaluation.benchmark.scores import (
    SHARED_POINTS_LEVEL,
    Evaluation,
    SceneScores,
    mean_of,
)
from imc_pipeline.evaluation.benchmark.stereo import score_stereo
from imc_pipeline.photos.scenes import Pair, Scene
from imc_pipeline.photos.selection import NO_TRUTH, Choice, chosen_scenes, has_truth, keep
from imc_pipeline.text import read_json

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class _Plan:
    """What is scored in one scene, without its deprecated images."""

    truth: Truth
    ids: list[str]
    levels: dict[str, list[Pair]]
    bags: dict[str, list[str]]


def evaluate(
    data: Path | str,
    results: Path | str,
    task: Task | None = None,
    *,
    scenes: Choice = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Evaluation:
    """Score the scenes of `data` that the folder or zip `results` holds, on one task or both."""
    tasks = _tasks(task)
    check_seed(seed)
    with_truth = scorable_scenes(data, scenes)
    with open_submission(Path(results)) as submission:
        located = locate(submission, with_truth)
        # Every scene is planned first, so that a missing file shows before the long work.
        held, folders = zip(*located, strict=True)
        plans = list(zip(_plans(held, task), folders, strict=True))
        for plan, folder in plans:
            for wanted in tasks:
                if wanted == "stereo" or plan.bags:
                    submission.match_files(folder, wanted)
        config, descriptor = _config(submission), _descriptor(submission, located[0][1])
        with colmap_workers(workers, scheduler) as executor:
            scores = [_score(plan, submission, folder, executor, seed) for plan, folder in plans]
    return Evaluation(scores, config, descriptor)


def scorable_scenes(data: Path | str, choice: Choice) -> list[Scene]:
    """The chosen scenes that have ground truth, be they for validation or for testing."""
    scenes = chosen_scenes(data, choice)
    if not any(map(has_truth, scenes)):
        Truth(scenes[0])  # Says what is missing.
    return keep(scenes, has_truth, NO_TRUTH)


def check_truth(scenes: Sequence[Scene], task: Task | None) -> None:
    """Raise now what `evaluate` would raise about these scenes after a long run."""
    _plans(scenes, task)


def _plans(scenes: Sequence[Scene], task: Task | None) -> list[_Plan]:
    plans = [_plan(scene, _tasks(task)) for scene in scenes]
    if task == "multiview" and not any(plan.bags for plan in plans):
        expected = plans[0].truth.folder / "sub_set/5bag_000.txt"
        raise InputError(f"multiview needs bags, and no scene has any, such as {expected}")
    return plans


def _tasks(task: Task | None) -> tuple[Task, ...]:
    if task is not None and task not in TASKS:
        raise InputError(f"unknown task {task!r}: {suggest(task, TASKS)}")
    return TASKS if task is None else (task,)


def _plan(scene: Scene, tasks: Collection[Task]) -> _Plan:
    truth = Truth(scene)
    deprecated = DEPRECATED_IMAGES.get(scene.label, set())
    levels, bags = {}, {}
    if "stereo" in tasks:
        listed = truth.pair_lists()
        if (truth.folder / "visibility").is_dir():
            listed[SHARED_POINTS_LEVEL] = truth.tied_pairs
        levels = {
            name: list(filter(deprecated.isdisjoint, pairs)) for name, pairs in listed.items()
        }
        if not levels[HEADLINE_LEVEL]:
            log.warning("%s has no pairs at co-visibility %s", scene.label, HEADLINE_LEVEL)
        for image in truth.ids if truth.has_depth else ():
            truth.depth_file(image)
    if "multiview" in tasks:
        bags = {name: bag for name, bag in truth.bags().items() if deprecated.isdisjoint(bag)}
        if not bags:
            log.warning("%s has no bags in sub_set, so no multiview score", scene.label)
        elif not truth.tied_pairs:
            log.warning("%s has no pair with enough shared points for COLMAP", scene.label)
    return _Plan(truth, [image for image in truth.cameras if image not in deprecated], levels, bags)


def _score(
    plan: _Plan, submission: Submission, folder: PurePosixPath, executor: Executor, seed: int
) -> SceneScores:
    scene = plan.truth.scene
    keypoints = submission.keypoints(folder, scene)
    stereo = multiview = None
    if plan.levels:
        runs = []
        for run in range(len(submission.match_files(folder, "stereo"))):
            matches = submission.matches(folder, "stereo", keypoints, run)
            if run == 0 and unverified.look_unverified(keypoints, matches):
                log.warning("%s: %s", submission.path / folder, unverified.WARNING)
            runs.append(score_stereo(plan.truth, plan.levels, keypoints, matches, executor))
        stereo = replace(runs[0], later_runs=tuple(runs[1:]))
    if plan.bags:
        matches = submission.matches(folder, "multiview", keypoints)
        multiview = score_multiview(plan.truth, plan.bags, keypoints, matches, executor, seed)
    count = mean_of(len(keypoints[image]) for image in plan.ids) or 0.0
    return SceneScores(scene, count, stereo, multiview)


def _config(submission: Submission) -> dict[str, Any]:
    names = [name for name in submission.files if name.name == "config.json"]
    if not names:
        return {}
    with submission.local(min(names, key=lambda name: len(name.parts))) as path:
        config = read_json(path)
    method = config[0] if config and isinstance(config, list) else config
    return method if isinstance(method, dict) else {}


def _descriptor(submission: Submission, folder: PurePosixPath) -> tuple[np.dtype, int] | None:
    if folder / "descriptors.h5" not in submission.files:
        return None
    with submission.arrays(folder / "descriptors.h5") as arrays:
        return next(((a.dtype, a.shape[1]) for a in arrays.values() if a.ndim == 2), None)
