"""`imc evaluate`."""

from pathlib import Path
from typing import TYPE_CHECKING

from imc_pipeline.cli.options import (
    OneTask,
    Processes,
    Scenes,
    check_file,
)

if TYPE_CHECKING:
    from imc_pipeline.evaluation.scores import Evaluation


def evaluate(
    data: Path,
    results: Path,
    /,
    *,
    task: OneTask = None,
    json: Path | None = None,
    seed: int = 0,
    scenes: Scenes = None,
    processes: Processes = Processes(),
) -> None:
    """Score a submission as the benchmark does.

    Parameters
    ----------
    data
        A root, a dataset or a scene in the validation layout.
    results
        The output of `imc run`, or anyone's submission: a folder or a zip.
    json
        Also write the benchmark's packed results to this file.
    seed
        The seed of COLMAP's random choices.
    """
    from imc_pipeline.evaluation.evaluate import evaluate
    from imc_pipeline.evaluation.packed import write_packed

    if json is not None:
        check_file("--json", json)
    evaluation = evaluate(data, results, task, seed=seed, scenes=scenes, **vars(processes))
    print_scores(evaluation)
    if json is not None:
        write_packed(evaluation, json)
        print(f"Wrote {json}")


def print_scores(evaluation: "Evaluation") -> None:
    """A table for each task, and then what failed."""
    from imc_pipeline.config.schema import TASKS
    from imc_pipeline.evaluation.columns import columns_of, groups_of, mean_columns
    from imc_pipeline.report.tables import aligned, cells_of

    blocks = []
    for task in TASKS:
        if scenes := [scores for scores in evaluation.scenes if scores.maa(task) is not None]:
            rows = {
                scope: mean_columns([columns_of(scores, task) for scores in members])
                for scope, members in groups_of(scenes).items()
            }
            blocks.append(aligned(cells_of(task.title(), rows)))
    print(*blocks, sep="\n\n")
    for scores in evaluation.scenes:
        failures = scores.failures
        for cause in dict.fromkeys(failures.values()):
            names = ", ".join(name for name in failures if failures[name] == cause)
            print(f"{scores.scene.label}: {names} failed: {cause}")
