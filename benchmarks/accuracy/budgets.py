"""Both tasks at 2048 and 8000 keypoints, on all overlapping pairs, 60 bags a scene and three seeds.

    python -m benchmarks.accuracy.budgets HARD VAL BRANDENBURG --out OUT

A folder holds validation scenes, or it is a collection whose `poses.csv` has the intrinsics. The
seeds are those of RANSAC and of COLMAP. The same command resumes it, and prints what it has found.
"""

import pickle
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import cyclopts
import numpy as np

from benchmarks.overlapping_bags import write_scene
from imc_pipeline import Config, evaluate, load_config, run
from imc_pipeline.challenge.ground_truth import HEADLINE_LEVEL, Truth
from imc_pipeline.challenge.submission import open_submission
from imc_pipeline.config.schema import TASKS, Task
from imc_pipeline.evaluation.comparison.intervals import (
    Estimate,
    Sample,
    estimate,
    mean_over_scenes,
)
from imc_pipeline.evaluation.match_truth import Judgement, MatchTruth, confirmed_share
from imc_pipeline.photos.scenes import Scene, find_scenes


@dataclass(frozen=True)
class Trial:
    """One scene, at one budget, with one seed."""

    errors: dict[Task, dict[tuple[str, ...], np.ndarray]]
    """By the photos of each pair or bag."""
    precision: float
    """The share of the stereo inliers that third views confirm, of those that they can judge."""
    confirmed: float
    """The number of such inliers in a pair."""


def trial(scene: Scene, config: Config, folder: Path, cache: Path, workers: int | None) -> Trial:
    if (stored := folder / "trial.pickle").exists():
        return Trial(*pickle.loads(stored.read_bytes()))
    truth = Truth(scene)
    pairs = truth.pair_lists()[HEADLINE_LEVEL]
    folder.mkdir(parents=True, exist_ok=True)
    (listing := folder / "pairs.txt").write_text(
        "".join(f"{a} {b}\n" for a, b in sorted({*pairs, *truth.tied_pairs}))
    )
    run(scene.root, folder, config, pairs=listing, cache=cache, workers=workers)
    (scores,) = evaluate(scene.root, folder, seed=config.seed, workers=workers).scenes
    with open_submission(folder) as submission:
        inside = submission.find([scene])[scene.label]
        keypoints = submission.keypoints(inside, scene)
        matches = submission.matches(inside, "stereo", keypoints)
    judge = MatchTruth(truth, keypoints, matches).judge
    judged = np.concatenate([judge(pair, matches[pair]) for pair in pairs])
    errors = {
        "stereo": dict(zip(pairs, scores.stereo.errors(), strict=True)),
        "multiview": {tuple(bag.images): bag.errors for bag in scores.multiview.bags.values()},
    }
    found = errors, confirmed_share(judged), np.sum(judged == Judgement.RIGHT) / len(pairs)
    stored.write_bytes(pickle.dumps(found))
    return Trial(*found)


def sample(seeds: Sequence[Trial], task: Task) -> Sample:
    return Sample.of_errors(
        (photos, np.stack([seed.errors[task][photos] for seed in seeds]))
        for photos in seeds[0].errors[task]
    )


def print_row(name: str, task: Task, estimates: Sequence[Estimate]) -> None:
    """The estimates are the score at each budget, and then the last one's gain over the first."""
    *scores, gain = estimates
    cells = [f"{score.value:.3f}" for score in scores] + [f"{gain.value:+.3f} ± {gain.margin:.3f}"]
    print(f"| {name} | {task} | {' | '.join(cells)} |", flush=True)


def main(
    *data: Path,
    out: Path,
    preset: str = "a2b",
    settings: Annotated[tuple[str, ...], cyclopts.Parameter("--set")] = (),
    keypoints: tuple[int, int] = (2048, 8000),
    seeds: int = 3,
    workers: int | None = None,
) -> None:
    rows: dict[Task, list[list[Estimate]]] = {task: [] for task in TASKS}
    for given in (scene for folder in data for scene in find_scenes(folder)):
        write_scene(given, out / "data")
        (scene,), budgets = find_scenes(out / "data" / given.label), []
        for budget in keypoints:
            trials = [
                trial(
                    scene,
                    load_config(preset, overrides=[*settings, f"seed={seed}"], keypoints=budget),
                    out / f"{scene.name}-{budget}-{seed}",
                    out / "cache",
                    workers,
                )
                for seed in range(seeds)
            ]
            budgets.append(trials)
            print(
                f"{scene.name} at {budget}: third views confirm {trials[0].confirmed:.0f} inliers "
                f"a pair, which is {trials[0].precision:.1%} of those that they can judge"
            )
        for task in TASKS:
            small, large = (sample(trials, task) for trials in budgets)
            rows[task].append([estimate(small), estimate(large), estimate(large - small)])
            print_row(scene.name, task, rows[task][-1])
    for task in TASKS:
        print_row("Mean", task, [*map(mean_over_scenes, zip(*rows[task], strict=True))])


if __name__ == "__main__":
    cyclopts.run(main)
