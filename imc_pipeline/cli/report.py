"""`imc report`."""

from pathlib import Path

from imc_pipeline.cli.options import (
    OneTask,
    Processes,
    Scenes,
    check_file,
)


def report(
    data: Path,
    results: Path,
    /,
    *,
    html: Path = Path("report.html"),
    task: OneTask = None,
    scenes: Scenes = None,
    processes: Processes = Processes(),
) -> None:
    """Score a submission, and write one self-contained page about it.

    Parameters
    ----------
    data
        A root, a dataset or a scene in the validation layout.
    results
        The output of `imc run`, or anyone's submission: a folder or a zip.
    html
        The file to write.
    """
    from imc_pipeline.evaluation.evaluate import evaluate
    from imc_pipeline.evaluation.side_by_side import Comparison, Entry
    from imc_pipeline.report.page import write_report

    check_file("--html", html)
    evaluation = evaluate(data, results, task, scenes=scenes, **vars(processes))
    name = results.resolve().name
    print("Wrote", write_report(Comparison([Entry.of(name, name, results, evaluation)]), html))
