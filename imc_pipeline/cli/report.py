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
    models: Path | None = None,
    queries: Path | None = None,
    task: OneTask = None,
    scenes: Scenes = None,
    processes: Processes = Processes(),
) -> None:
    """Write one self-contained page about a run: its scores and failures, and its models.

    Parameters
    ----------
    data
        A root, a dataset, a scene or any folder of photos. Scores need the validation layout.
    results
        The output of `imc run`, or anyone's submission: a folder or a zip.
    html
        The file to write. The table of scored pairs goes beside it, as in report-pairs.csv.
    models
        The --out of `imc reconstruct`, if it had one.
    queries
        The table of `imc localize`, whose photos are then shown in the model.
    """
    from imc_pipeline.report.results_page import report_results

    check_file("--html", html)
    written = report_results(
        data,
        results,
        html,
        models=models,
        queries=queries,
        task=task,
        scenes=scenes,
        **vars(processes),
    )
    print("Wrote", ", ".join(map(str, written)))
