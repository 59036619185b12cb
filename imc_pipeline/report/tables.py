"""Scores as the cells of tables, which the terminal, the page and the files all show."""

import re
from collections.abc import Iterator, Mapping, Sequence

from tabulate import tabulate

from imc_pipeline.config.schema import Task
from imc_pipeline.evaluation.columns import Columns, format_cell, shown_columns, shown_groups
from imc_pipeline.evaluation.comparison.side_by_side import BOTH, PROCESSOR_TIME, Comparison, Line
from imc_pipeline.evaluation.comparison.standings import standings
from imc_pipeline.evaluation.comparison.tune import Tuning

LEGEND = (
    "Gain is in mAA@10, over the first entry. The 95% intervals allow for the photos that pairs "
    "and bags share, and hold for other photos of these scenes; * marks one that leaves out zero."
)
_BAGS_NOTE = (
    "Success is the share of bags with a model, and Registered, Track and ATE cover only those. "
    "ATE is in each scene's own unit, so it has no mean."
)
_NO_INTERVAL_NOTE = "There is no interval where a scene has only one pair, or one bag of each size."
_PUBLISHED_NOTE = (
    "Entries with a source were published by others and not measured here. Their Keypoints are "
    "their category, and their multiview scores come from an older COLMAP."
)
_SECONDS_NOTE = (
    "Seconds is a scene's processor time, summed over all workers. A result from the cache counts "
    "as it did when it was computed, so each entry shows what it would cost alone."
)
_SOURCE = "Source"
_INTERVALS = ("Interval", "Gain", "Its interval")
_MEASURES = ("Matches", "Success", "Registered", "Track", "ATE")
_COSTS = ("Keypoints", "Seconds", "MB")

Cells = list[list[str]]
"""A header, and the rows below it."""


def aligned(cells: Cells, labels: int = 1, style: str = "plain") -> str:
    """Text with the first `labels` columns to the left and the others to the right."""
    header, *rows = cells
    sides = ["left" if number < labels else "right" for number in range(len(header))]
    return tabulate(
        rows, header, style, colalign=sides, disable_numparse=True, preserve_whitespace=True
    )


def markdown_table(cells: Cells) -> str:
    return aligned([list(map(markdown_text, row)) for row in cells], 2, "pipe")


def markdown_text(text: str) -> str:
    """Text that renders as itself, on one line. tabulate leaves that to its caller."""
    return re.sub(r"[\\`*_\[\]<>|~$&#]", r"\\\g<0>", " ".join(text.split()))


def cells_of(title: str, rows: Mapping[str, Columns]) -> Cells:
    """A table of the columns for which some row has a value."""
    names = dict.fromkeys(n for row in rows.values() for n in row if row[n] is not None)
    body = [[label, *(format_cell(n, row.get(n)) for n in names)] for label, row in rows.items()]
    return [[title, *names], *body]


def _without_empty_columns(cells: Cells) -> Cells:
    kept = [column for column in zip(*cells, strict=True) if set(column[1:]) - {"", "-"}]
    return [list(row) for row in zip(*kept, strict=True)]


def score_tables(comparison: Comparison) -> tuple[list[Cells], list[str]]:
    """Both tasks together and then each by itself, with the notes that a reader needs."""
    tables, summary = list(comparison_cells(comparison)), _standings_cells(comparison)
    if summary and (len(tables) > 1 or _SOURCE in summary[0]):
        tables.insert(0, summary)
    columns = {name for cells in tables for name in cells[0]}
    notes = {
        _PUBLISHED_NOTE: _SOURCE in columns,
        LEGEND: "Gain" in columns,
        _NO_INTERVAL_NOTE: not all(line.has_intervals for line in comparison.lines),
        _BAGS_NOTE: "Success" in columns,
        _SECONDS_NOTE: any(entry.clock == PROCESSOR_TIME for entry in comparison.entries),
    }
    for entry in (entry for entry in comparison.entries if entry.clock):
        notes[f"The Seconds of {entry.name} are {entry.clock}."] = entry.clock != PROCESSOR_TIME
    return tables, [note for note, applies in notes.items() if applies]


def comparison_cells(comparison: Comparison) -> Iterator[Cells]:
    """A table for each task that was scored. The costs serve both, and stand in the first."""
    for task in comparison.tasks:
        names = _MEASURES + _COSTS if task == comparison.tasks[0] else _MEASURES
        header = [task.title(), "Entry", "mAA@10", *_INTERVALS, *names]
        yield _without_empty_columns([header, *_task_rows(comparison, task, names)])


def _task_rows(comparison: Comparison, task: Task, names: Sequence[str]) -> Iterator[list[str]]:
    groups = [shown_groups(comparison.scenes(entry, task)) for entry in comparison.entries]
    for scope in groups[0]:
        lines = [line for line in comparison.lines if (line.task, line.scope) == (task, scope)]
        for entry, group, line in zip(comparison.entries, groups, lines, strict=True):
            columns = shown_columns([entry.columns(scores, task) for scores in group[scope]])
            yield [
                scope if line.gain is None else "",
                line.entry,
                format_cell("mAA@10", columns["mAA@10"]),
                *_intervals(line),
                *(format_cell(name, columns.get(name)) for name in names),
            ]


def _intervals(line: Line) -> list[str]:
    own = "{:.3f} to {:.3f}".format(*line.interval) if line.has_intervals else "-"
    if line.gain is None or line.gain_interval is None:
        return [own, "", ""]
    mark = "*" if line.significant else " "
    interval = "{:+.3f} to {:+.3f}".format(*line.gain_interval) if line.has_intervals else "-"
    return [own, f"{line.gain:+.3f}{mark}", interval]


def _standings_cells(comparison: Comparison) -> Cells:
    """The intervals and the gain are those of the mean of both tasks."""
    rows, scope = standings(comparison), None
    cells = [["mAA@10", "Entry", *rows[0].columns, *_INTERVALS, _SOURCE]] if rows else []
    for row in rows:
        values = [format_cell(name, value) for name, value in row.columns.items()]
        if row.entry and row.columns["Mean of both"] is not None:
            values += _intervals(comparison.line(row.entry, BOTH, row.scope, row.labels))
        else:
            values += [""] * len(_INTERVALS)
        cells.append([row.scope * (row.scope != scope), row.name, *values, row.source or ""])
        scope = row.scope
    return _without_empty_columns(cells)


def tuning_cells(tuning: Tuning) -> Cells:
    cells = [["Dataset", "Task", "threshold", "match_threshold", "mAA@10"]]
    for target in dict.fromkeys((trial.dataset, trial.task) for trial in tuning.trials):
        best = max(trial.maa for trial in tuning.trials if (trial.dataset, trial.task) == target)
        chosen = tuning.config.verification(*target)
        cells.append(
            [*target, f"{chosen.threshold:g}", f"{chosen.match_threshold:g}", f"{best:.3f}"]
        )
    return cells
