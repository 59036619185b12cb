"""One self-contained HTML page about scored entries, reconstructed models, or both."""

from collections.abc import Sequence
from pathlib import Path

import jinja2

from imc_pipeline.engine.atomic import write_text
from imc_pipeline.engine.ledger import check_replaceable
from imc_pipeline.evaluation.comparison.side_by_side import Comparison
from imc_pipeline.report.blocks import Block
from imc_pipeline.report.scores_part import scores_part
from imc_pipeline.report.tables import write_csv
from imc_pipeline.version import __version__


def write_report(comparison: Comparison, path: Path | str) -> Path:
    """Write the page, which needs no network and no other file.

    The table of stereo pairs is also written beside it: report.html has report-pairs.csv.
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
    blocks, pairs = scores_part(comparison) if comparison else ([], [])
    loader = jinja2.PackageLoader(__package__, "templates")
    template = jinja2.Environment(loader=loader, autoescape=True).get_template("page.html")
    template.environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    write_text(path, template.render(title=title, blocks=[*blocks, *models], version=__version__))
    if not pairs:
        return [path]
    write_csv(table := path.with_name(f"{path.stem}-pairs.csv"), pairs)
    return [path, table]
