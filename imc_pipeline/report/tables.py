"""Scores as text, CSV and JSON."""

import csv
import io
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path

from imc_pipeline.config.schema import TASKS
from imc_pipeline.engine.atomic import write_text
from imc_pipeline.evaluation.columns import Columns, format_cell
from imc_pipeline.evaluation.side_by_side import Comparison, Line
from imc_pipeline.evaluation.tune import Tuning
from imc_pipeline.text import FORMULA_STARTS

FORMAT_VERSION = 1
LEGEND = (
    "Gain is in mAA@10, over the first entry. Intervals are 95% paired bootstraps over pairs or "
    "bags; * marks one that leaves out zero."
)
_COMPARED = ("Keypoints", "Matches", "Registered", "Track", "ATE", "Seconds", "MB")

Cells = list[list[str]]
"""A header, and the rows below it."""


def aligned(cells: Cells, labels: int = 1) -> str:
    """Text with the first `labels` columns to the left and the others to the right."""
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if number < labels else cell.rjust(width)
            for number, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        for row in cells
    )


def cells_of(title: str, rows: Mapping[str, Columns]) -> Cells:
    """A table of the columns for which some row has a value."""
    names = dict.fromkeys(n for row in rows.values() for n in row if row[n] is not None)
    body = [[label, *(format_cell(n, row.get(n)) for n in names)] for label, row in rows.items()]
    return [[title, *names], *body]


def comparison_cells(comparison: Comparison) -> Iterator[Cells]:
    """A table for each task that was scored."""
    for task in TASKS:
        if lines := [line for line in comparison.lines if line.task == task]:
            names = [n for n in _COMPARED if any(x.columns.get(n) is not None for x in lines)]
            gains = ["Gain", "Its interval"] if len(comparison.entries) > 1 else []
            cells = [[task.title(), "Entry", "mAA@10", "Interval", *gains, *names]]
            for line in lines:
                score = format_cell("mAA@10", line.columns["mAA@10"])
                row = [line.scope if line.gain is None else "", line.entry, score]
                row += ["{:.3f} to {:.3f}".format(*line.interval), *_gain(line)[: len(gains)]]
                cells.append(row + [format_cell(name, line.columns[name]) for name in names])
            yield cells


def _gain(line: Line) -> list[str]:
    if line.gain is None or line.gain_interval is None:
        return ["", ""]
    mark = "*" if line.significant else " "
    return [f"{line.gain:+.3f}{mark}", "{:+.3f} to {:+.3f}".format(*line.gain_interval)]


def tuning_cells(tuning: Tuning) -> Cells:
    cells = [["Dataset", "Task", "threshold", "match_threshold", "mAA@10"]]
    for target in dict.fromkeys((trial.dataset, trial.task) for trial in tuning.trials):
        best = max(trial.maa for trial in tuning.trials if (trial.dataset, trial.task) == target)
        chosen = tuning.config.verification(*target)
        cells.append(
            [*target, f"{chosen.threshold:g}", f"{chosen.match_threshold:g}", f"{best:.3f}"]
        )
    return cells


def write_tables(comparison: Comparison, folder: Path) -> tuple[Path, Path]:
    """Every line of the comparison, in comparison.csv and comparison.json."""
    table, tree = folder / "comparison.csv", folder / "comparison.json"
    write_csv(table, [_flat(line) for line in comparison.lines])
    lines = [asdict(line) | {"significant": line.significant} for line in comparison.lines]
    write_text(tree, json.dumps({"version": FORMAT_VERSION, "lines": lines}, indent=2) + "\n")
    return table, tree


def _flat(line: Line) -> dict[str, object]:
    ends = (*line.interval, line.gain, *(line.gain_interval or (None, None)))
    intervals = zip(("Low", "High", "Gain", "Gain low", "Gain high"), ends, strict=True)
    names = {"Task": line.task, "Scope": line.scope, "Entry": line.entry}
    return {**names, **dict(intervals), **line.columns}


def write_csv(path: Path, rows: Sequence[Mapping[str, object]]) -> None:
    """Text that a spreadsheet would run as a formula gets an apostrophe before it."""
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(name for row in rows for name in row)))
    writer.writeheader()
    writer.writerows({name: _inert(value) for name, value in row.items()} for row in rows)
    write_text(path, text.getvalue())


def _inert(value: object) -> object:
    formula = isinstance(value, str) and value.lstrip(" ").startswith(FORMULA_STARTS)
    return f"'{value}" if formula else value
