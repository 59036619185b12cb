"""`imc evaluate`."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from imc_pipeline.evaluation.scores import Evaluation, SceneScores

Row = dict[str, float | None]
_FORMATS = {"Pairs": ".0f", "Matches": ".0f", "Bags": ".0f", "Points": ".0f", "Track": ".2f"}


def evaluate(
    data: Path,
    results: Path,
    /,
    *,
    task: Literal["stereo", "multiview"] | None = None,
    json: Path | None = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
) -> None:
    """Score a submission as the benchmark does.

    Parameters
    ----------
    data
        A root, a dataset or a scene in the validation layout.
    results
        The output of `imc run`, or anyone's submission: a folder or a zip.
    task
        Score this task alone.
    json
        Also write the benchmark's packed results to this file.
    seed
        The seed of COLMAP's random choices.
    workers
        The number of processes; by default, one for each core.
    scheduler
        The address of a Dask scheduler whose workers do the work.
    """
    from imc_pipeline.errors import InputError
    from imc_pipeline.evaluation.evaluate import evaluate
    from imc_pipeline.evaluation.packed import write_packed

    if json is not None and json.is_dir():
        raise InputError(f"--json takes a file, and {json} is a folder")
    evaluation = evaluate(data, results, task, seed=seed, workers=workers, scheduler=scheduler)
    print_scores(evaluation)
    if json is not None:
        write_packed(evaluation, json)
        print(f"Wrote {json}")


def print_scores(evaluation: "Evaluation") -> None:
    """A table for each task, and then what failed."""
    tables = {
        "Stereo": [(scores, _stereo_row(scores)) for scores in evaluation.scenes],
        "Multiview": [(scores, _multiview_row(scores)) for scores in evaluation.scenes],
    }
    blocks = [
        "\n".join(_table(title, [(scores, row) for scores, row in rows if row]))
        for title, rows in tables.items()
        if any(row for _, row in rows)
    ]
    print(*blocks, sep="\n\n")
    for scores in evaluation.scenes:
        failures = scores.failures
        for cause in dict.fromkeys(failures.values()):
            names = ", ".join(name for name in failures if failures[name] == cause)
            print(f"{scores.scene.label}: {names} failed: {cause}")


def _stereo_row(scores: "SceneScores") -> Row:
    from imc_pipeline.evaluation.scores import mean_of

    if scores.stereo is None:
        return {}
    pairs = scores.stereo.at()
    row: Row = {"mAA@10": scores.stereo.maa(), "mAA@5": scores.stereo.maa(5), "Pairs": len(pairs)}
    row["Matches"] = mean_of(pair.matches for pair in pairs)
    row["Rep@3px"] = mean_of(p.repeatability[2] for p in pairs if p.repeatability is not None)
    row["MS@3px"] = mean_of(p.matching_score[2] for p in pairs if p.matching_score is not None)
    return row


def _multiview_row(scores: "SceneScores") -> Row:
    if (bags := scores.multiview) is None:
        return {}
    return {
        "mAA@10": bags.maa(),
        "mAA@5": bags.maa(5),
        "Bags": len(bags.bags),
        "Success": bags.mean(lambda bag: not bag.failure),
        "Registered": bags.mean(lambda bag: bag.registered),
        "Points": bags.mean(lambda bag: bag.points),
        "Track": bags.mean(lambda bag: bag.track_length),
        "ATE": bags.mean(lambda bag: bag.ate),
    }


def _table(title: str, scenes: Sequence[tuple["SceneScores", Row]]) -> Iterator[str]:
    """A row for each scene, then the means of the datasets that need one and of all scenes."""
    from imc_pipeline.evaluation.scores import mean_of

    names = [name for name in scenes[0][1] if any(row[name] is not None for _, row in scenes)]

    def line(label: str, rows: Sequence[Row]) -> list[str]:
        means = {name: mean_of(row[name] for row in rows) for name in names}
        cells = ("-" if v is None else format(v, _FORMATS.get(n, ".3f")) for n, v in means.items())
        return [label, *cells]

    lines = [[title, *names], *(line(scores.scene.label, [row]) for scores, row in scenes)]
    for dataset in dict.fromkeys(scores.scene.dataset for scores, _ in scenes):
        rows = [row for scores, row in scenes if scores.scene.dataset == dataset]
        if 1 < len(rows) < len(scenes):
            lines.append(line(f"Mean of {dataset}", rows))
    lines.append(line("Mean over scenes", [row for _, row in scenes]))
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for label, *cells in lines:
        yield "  ".join([label.ljust(widths[0]), *map(str.rjust, cells, widths[1:])])
