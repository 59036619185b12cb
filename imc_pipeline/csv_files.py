"""CSV tables, read as people and spreadsheets save them, and written so that text stays text."""

import csv
import io
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from imc_pipeline.engine.atomic import write_text
from imc_pipeline.errors import InputError
from imc_pipeline.text import FORMULA_STARTS, read_text

MOST_TITLE_LINES = 20
"""So many lines of titles and comments may come before the header."""
_DELIMITERS = ",;\t "


@dataclass(frozen=True)
class Row:
    where: str
    """The file and the line, for messages."""
    cells: dict[str, str]
    """By the column's name in lower case. They stay text, as 007 or NA."""

    def text(self, column: str) -> str:
        """Without the apostrophe that `write_csv` puts before what looks like a formula."""
        cell = self.cells[column]
        return cell[1:] if cell.startswith("'") and _inert(cell[1:]) == cell else cell


def read_rows(path: Path, *layouts: Sequence[str]) -> list[Row]:
    """The rows below a header that has all the columns of one of the `layouts`, in any order."""
    lines = read_text(path).split("\n")
    start, delimiter, header = _header(path, lines, layouts)
    body, rows = _cells(lines[start:], delimiter), []
    try:
        for cells in filter(lambda cells: "".join(cells).strip(), body):
            where = f"{path}, line {start + body.line_num}"
            if len(cells) < len(header) or "".join(cells[len(header) :]).strip():
                raise InputError(f"{where}: {len(cells)} cells for {len(header)} columns")
            rows.append(Row(where, dict(zip(header, map(str.strip, cells), strict=False))))
    except csv.Error as error:
        raise InputError(f"{path}, line {start + body.line_num}: {error}") from None
    return rows


def read_numbers(rows: Sequence[Row], columns: Sequence[str]) -> Iterator[tuple[Row, np.ndarray]]:
    """Each row with its numbers in `columns`, unless it has none there.

    Decimals follow a point throughout or a comma throughout, since with both, 1,234 may be either.
    """
    has_points = any("." in row.cells[column] for row in rows for column in columns)

    def number(row: Row, column: str) -> float:
        cell = row.cells[column].replace("\N{MINUS SIGN}", "-")
        try:
            if math.isfinite(value := float(cell if has_points else cell.replace(",", "."))):
                return value
        except ValueError:
            pass
        raise InputError(
            f"{row.where}: {column} is {cell[:40]!r}; write a number, without thousands separators "
            "and with the same decimal mark as the others"
        )

    for row in rows:
        if any(row.cells[column].lower() not in ("", "nan", "na") for column in columns):
            yield row, np.array([number(row, column) for column in columns])


def write_csv(path: Path, rows: Iterable[Mapping[str, object]]) -> None:
    """Text that a spreadsheet would run as a formula gets an apostrophe before it."""
    inert = [{name: _inert(value) for name, value in row.items()} for row in rows]
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(name for row in inert for name in row)))
    writer.writeheader()
    writer.writerows(inert)
    write_text(path, text.getvalue())


def _inert(value: object) -> object:
    formula = isinstance(value, str) and value.lstrip(" ").startswith(FORMULA_STARTS)
    return f"'{value}" if formula else value


def _cells(lines: Iterable[str], delimiter: str, strict: bool = True) -> Any:
    ended = (f"{line.strip(' ')}\n" for line in lines)
    return csv.reader(ended, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _header(
    path: Path, lines: Sequence[str], layouts: Sequence[Sequence[str]]
) -> tuple[int, str, list[str]]:
    """The header's line number, its delimiter and its columns, without a unit of (m) or [m]."""
    lacking = []
    for number, line in enumerate(lines[:MOST_TITLE_LINES], 1):
        plain = re.sub(r"^ *#| *[(\[]m[)\]]", "", line[: csv.field_size_limit() - 1].lower())
        for delimiter in _DELIMITERS:
            header = [name.strip() for name in next(_cells([plain], delimiter, strict=False))]
            for layout in layouts:
                lacking.append([name for name in layout if header.count(name) != 1])
                if not lacking[-1]:
                    return number, delimiter, header
    wanted = " or ".join(",".join(layout) for layout in layouts)
    raise InputError(f"{path} needs one column {min(lacking, key=len)[0]!r}, in a header {wanted}")
