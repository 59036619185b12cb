"""A comparison as LaTeX tables for a paper. `templates/tables.tex` has the markup."""

from collections.abc import Sequence
from dataclasses import dataclass

import jinja2
from pylatexenc import latexencode

from imc_pipeline.evaluation.columns import shown_columns
from imc_pipeline.evaluation.comparison.intervals import Estimate
from imc_pipeline.evaluation.comparison.side_by_side import BOTH, Comparison, Measure
from imc_pipeline.evaluation.comparison.standings import Standing, measured, standings

MOST_ROWS = 40
"""So many fit on a page, and a float cannot be broken."""
_COLUMNS: dict[Measure, str] = {"stereo": "Stereo", "multiview": "Multiview", BOTH: "Mean of both"}
_ENCODER = latexencode.UnicodeToLatexEncoder(
    # In LaTeX's default encoding, a bar prints as a dash.
    conversion_rules=[
        latexencode.UnicodeToLatexConversionRule(latexencode.RULE_DICT, {ord("|"): r"\textbar"}),
        "defaults",
    ],
    unknown_char_policy="unihex",
    unknown_char_warning=False,
)


@dataclass(frozen=True)
class _Row:
    scope: str
    name: str
    source: str | None
    keypoints: float | None
    scores: list[Estimate | None]
    gain: Estimate | None = None
    seconds: float | None = None
    megabytes: float | None = None


def paper_tables(comparison: Comparison) -> str:
    """One table of the means over scenes, and where there are several scenes, more of each."""
    if not comparison.tasks:
        return ""
    measures: list[Measure] = [*comparison.tasks]
    measures += [BOTH] if comparison.headline[0] == BOTH else []
    groups = [standings(comparison)]
    if len(labels := comparison.labels) > 1:
        groups[0] = [row for row in groups[0] if row.scope not in labels]
        step = max(1, MOST_ROWS // (len(comparison.entries) + 1))
        for start in range(0, len(labels), step):
            scenes = labels[start : start + step]
            groups.append([row for s in scenes for row in measured(comparison, s, [s])])
    environment = jinja2.Environment(
        *("<%", "%>", "<<", ">>", "<#", "#>"),
        loader=jinja2.PackageLoader(__package__, "templates"),
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
        finalize=lambda value: _ENCODER.unicode_to_latex(" ".join(str(value).split())),
    )
    return environment.get_template("tables.tex").render(
        tables=[[_row(comparison, row, measures) for row in group] for group in groups],
        titles=[_COLUMNS[measure] for measure in measures],
        ranked_by="the mean of both tasks" if BOTH in measures else measures[0],
        baseline=comparison.entries[0].name,
        clocks=sorted({entry.clock for entry in comparison.entries} - {""}),
    )


def _row(comparison: Comparison, standing: Standing, measures: Sequence[Measure]) -> _Row:
    entry, labels, columns = standing.entry, standing.labels, standing.columns
    values = {m: value for m in measures if (value := columns[_COLUMNS[m]]) is not None}
    if entry is None:
        quoted = [Estimate(values[m]) if m in values else None for m in measures]
        return _Row(standing.scope, standing.name, standing.source, columns["Keypoints"], quoted)
    first, headline, gain = comparison.entries[0], comparison.headline[0], None
    if entry is not first and headline in values:
        gain = comparison.estimate(entry, headline, labels, over=first)
    scores = [comparison.estimate(entry, m, labels) if m in values else None for m in measures]
    costs = shown_columns([entry.costs[label] for label in labels])
    names = standing.scope, entry.name, None
    return _Row(*names, columns["Keypoints"], scores, gain, costs["Seconds"], costs["MB"])
