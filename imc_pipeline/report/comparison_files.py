"""A comparison's tables in files: CSV and JSON for programs, Markdown and LaTeX for readers."""

import json
from dataclasses import asdict
from pathlib import Path

from imc_pipeline.engine.atomic import write_text
from imc_pipeline.evaluation.comparison.side_by_side import Comparison, Line
from imc_pipeline.report.markup import as_latex, as_markdown
from imc_pipeline.report.tables import score_tables, write_csv

FORMAT_VERSION = 1


def write_tables(comparison: Comparison, folder: Path) -> list[Path]:
    """The CSV and the JSON hold every line and value, also those that the tables leave out."""
    lines = [asdict(line) | {"significant": line.significant} for line in comparison.lines]
    tables, notes = score_tables(comparison)
    texts = {
        "comparison.json": json.dumps({"version": FORMAT_VERSION, "lines": lines}, indent=2) + "\n",
        "comparison.md": as_markdown(tables, notes),
        "comparison.tex": as_latex(tables, notes),
    }
    write_csv(folder / "comparison.csv", map(_flat, comparison.lines))
    for name, text in texts.items():
        write_text(folder / name, text)
    return [folder / name for name in ("comparison.csv", *texts)]


def _flat(line: Line) -> dict[str, object]:
    ends = (*line.interval, line.gain, *(line.gain_interval or (None, None)))
    intervals = zip(("Low", "High", "Gain", "Gain low", "Gain high"), ends, strict=True)
    names = {"Task": line.task, "Scope": line.scope, "Entry": line.entry}
    return {**names, **dict(intervals), **line.columns, "Has intervals": line.has_intervals}
