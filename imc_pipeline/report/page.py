"""One self-contained HTML page about scored entries, reconstructed models, or both."""

from collections.abc import Sequence
from pathlib import Path

import jinja2

from imc_pipeline.csv_files import write_csv
from imc_pipeline.engine.atomic import new_output, write_bytes, write_text
from imc_pipeline.engine.ledger import check_replaceable
from imc_pipeline.evaluation.comparison.side_by_side import Comparison
from imc_pipeline.report.blocks import Block
from imc_pipeline.report.charts import CHART_NAMES, score_charts
from imc_pipeline.report.scores_part import scores_part
from imc_pipeline.version import __version__


def write_report(comparison: Comparison, path: Path | str) -> Path:
    """Write the page, which needs no network and no other file.

    Its table of stereo pairs and its charts are also written beside it: report.html has
    report-pairs.csv, report-gains.pdf and so on.
    """
    check_page_file(Path(path))
    return write_page(Path(path), comparison)[0]


def check_page_file(path: Path) -> None:
    check_replaceable(path, b": imc-pipeline</title>")


def write_page(
    path: Path, comparison: Comparison | None, models: Sequence[Block] = (), title: str = ""
) -> list[Path]:
    """Return the files written, the page first. Its title is by default the entries' names."""
    if comparison and not title:
        title = ", ".join(entry.name for entry in comparison.entries)
    charts = score_charts(comparison) if comparison else []
    blocks, pairs = scores_part(comparison, charts) if comparison else ([], [])
    loader = jinja2.PackageLoader(__package__, "templates")
    template = jinja2.Environment(loader=loader, autoescape=True).get_template("page.html")
    template.environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    page = template.render(title=title, blocks=[*blocks, *models], version=__version__)
    table = f"{path.stem}-pairs.csv"
    pdfs = {name: f"{path.stem}-{name}.pdf" for name in CHART_NAMES}
    # One output, so that no chart of an earlier comparison stays beside the page.
    with new_output(path, [table, *pdfs.values()], wait=True) as new:
        write_text(new / path.name, page)
        if pairs:
            write_csv(new / table, pairs)
        for chart in charts:
            write_bytes(new / pdfs[chart.name], chart.pdf)
        beside = sorted(
            path.with_name(file.name) for file in new.iterdir() if file.name != path.name
        )
    return [path, *beside]
