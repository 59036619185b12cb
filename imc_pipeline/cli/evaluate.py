"""`imc evaluate`."""

from pathlib import Path
from typing import TYPE_CHECKING

from imc_pipeline.cli.options import (
    OneTask,
    Processes,
    Scenes,
    check_file,
)
from imc_pipeline.errors import InputError

if TYPE_CHECKING:
    from imc_pipeline.evaluation.benchmark.scores import Evaluation

MOST_BAGS_NAMED = 5
"""For each scene. The challenge's have up to 175 bags."""


def evaluate(
    data: Path,
    results: Path,
    /,
    *,
    task: OneTask = None,
    json: Path | None = None,
    seed: int = 0,
    thresholds: Path | None = None,
    scenes: Scenes = None,
    processes: Processes = Processes(),
) -> None:
    """Score a submission as the benchmark does.

    Parameters
    ----------
    data
        A root, a dataset or a scene in the validation layout; or Kaggle's train_labels.csv.
    results
        The output of `imc run`, or anyone's submission: a folder or a zip; or a submission.csv.
    json
        Also write the benchmark's packed results to this file.
    seed
        The seed of COLMAP's random choices.
    thresholds
        For a submission.csv; by default, the train_thresholds.csv beside the labels.
    """
    if results.suffix.lower() == ".csv" and not results.is_dir():
        if task or json:
            raise InputError("--task and --json do not apply to a submission.csv")
        return print_pose_scores(data, results, thresholds, scenes)
    if thresholds:
        raise InputError("--thresholds applies to a submission.csv alone")
    from imc_pipeline.evaluation.benchmark.evaluate import evaluate
    from imc_pipeline.evaluation.benchmark.packed import check_packed_file, write_packed

    if json is not None:
        check_file("--json", json)
        check_packed_file(json)
    evaluation = evaluate(data, results, task, seed=seed, scenes=scenes, **vars(processes))
    print_scores(evaluation)
    if json is not None:
        write_packed(evaluation, json)
        print(f"Wrote {json}")
    evaluation.refuse_crashes()


def print_pose_scores(
    labels: Path, submission: Path, thresholds: Path | None, scenes: str | None
) -> None:
    from statistics import fmean

    from imc_pipeline.evaluation.kaggle.poses import evaluate_poses
    from imc_pipeline.report.tables import aligned

    datasets = evaluate_poses(labels, submission, thresholds=thresholds, scenes=scenes).datasets
    rows = [(name, (one.score, one.maa, one.clusterness)) for name, one in datasets.items()]
    means = tuple(map(fmean, zip(*(values for _, values in rows), strict=True)))
    cells = [
        [name, *(f"{100 * x:.2f}" for x in values)] for name, values in [*rows, ("Mean", means)]
    ]
    print(aligned([["Dataset", "Score, %", "mAA", "Clusterness"], *cells]))


def print_scores(evaluation: "Evaluation") -> None:
    """A table for each task, and then what failed."""
    from imc_pipeline.config.schema import TASKS
    from imc_pipeline.evaluation.columns import columns_of, shown_columns, shown_groups
    from imc_pipeline.report.tables import aligned, cells_of

    blocks = []
    for task in TASKS:
        if scenes := [scores for scores in evaluation.scenes if scores.maa(task) is not None]:
            rows = {
                scope: shown_columns([columns_of(scores, task) for scores in members])
                for scope, members in shown_groups(scenes).items()
            }
            blocks.append(aligned(cells_of(task.title(), rows)))
    print(*blocks, sep="\n\n")
    for scores in evaluation.scenes:
        failures = scores.failures
        for cause in dict.fromkeys(failures.values()):
            names = ", ".join(name for name in failures if failures[name] == cause)
            print(f"{scores.scene.label}: {names} failed: {cause}")
        bags = scores.multiview.bags if scores.multiview else {}
        lacking = [name for name, bag in bags.items() if bag.missing]
        for name in lacking[:MOST_BAGS_NAMED]:
            print(f"{scores.scene.label}: {name} lacks {', '.join(bags[name].missing)}")
        if more := lacking[MOST_BAGS_NAMED:]:
            print(f"{scores.scene.label}: `imc report` names the photos that {len(more)} more lack")
