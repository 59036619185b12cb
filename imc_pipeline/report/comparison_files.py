"""A comparison's tables in files: CSV and JSON for programs, Markdown and LaTeX for readers."""

import json
from dataclasses import asdict
from pathlib import Path

from imc_pipeline.csv_files import write_csv
from imc_pipeline.engine.atomic import write_text
from imc_pipeline.evaluation.comparison.conclusion import conclusion
from imc_pipeline.evaluation.comparison.side_by_side import BOTH, Comparison, Line
from imc_pipeline.report.paper_tables import paper_tables
from imc_pipeline.report.tables import markdown_table, markdown_text, score_tables

FORMAT_VERSION = 1


def write_tables(comparison: Comparison, folder: Path) -> list[Path]:
    """The CSV and the JSON hold every line and value, also those that the tables leave out."""
    both, sentence = comparison.lines_of(BOTH), conclusion(comparison)
    stored = {
        "version": FORMAT_VERSION,
        "conclusion": sentence,
        "clocks": {entry.name: entry.clock for entry in comparison.entries if entry.clock},
        "lines": list(map(_nested, comparison.lines)),
        "mean_of_both": list(map(_nested, both)),
    }
    tables, notes = score_tables(comparison)
    markdown = [markdown_text(sentence), *map(markdown_table, tables), *map(markdown_text, notes)]
    texts = {
        "comparison.json": json.dumps(stored, indent=2) + "\n",
        "comparison.md": "\n\n".join(markdown) + "\n",
        "comparison.tex": paper_tables(comparison),
    }
    rows = {(line.task, line.scope, line.entry): _flat(line) for line in comparison.lines}
    for line in both:  # As further columns, so that each row is still of one task.
        means = {"mAA@10": line.columns["mAA@10"]} | _intervals(line)
        rows["multiview", line.scope, line.entry] |= {f"Both: {n}": x for n, x in means.items()}
    write_csv(folder / "comparison.csv", rows.values())
    for name, text in texts.items():
        write_text(folder / name, text)
    return [folder / name for name in ("comparison.csv", *texts)]


def _nested(line: Line) -> dict[str, object]:
    return asdict(line) | {"significant": line.significant}


def _flat(line: Line) -> dict[str, object]:
    names = {"Task": line.task, "Scope": line.scope, "Entry": line.entry}
    return {**names, **_intervals(line), **line.columns, "Has intervals": line.has_intervals}


def _intervals(line: Line) -> dict[str, float | None]:
    ends = (*line.interval, line.gain, *(line.gain_interval or (None, None)))
    return dict(zip(("Low", "High", "Gain", "Gain low", "Gain high"), ends, strict=True))
