"""Reading text and JSON, and writing quantities."""

import json
import re
from pathlib import Path
from typing import Any

import json5

from imc_pipeline.errors import InputError

MAX_TEXT_LENGTH = 256 * 2**20
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
"""A spreadsheet computes a cell that starts so."""
_NOT_TEXT = re.compile("[\0\udc80-\udcff]")
"""A byte that could not be decoded, or a zero, which UTF-16 has beside each ASCII letter."""


def read_text(path: Path) -> str:
    """The text of a UTF-8 file, without byte-order marks and with newlines as its line endings."""
    try:
        with path.open(encoding="utf-8", errors="surrogateescape") as file:
            text = file.read(MAX_TEXT_LENGTH + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(text) > MAX_TEXT_LENGTH:
        raise InputError(f"{path} is above the limit of {MAX_TEXT_LENGTH >> 20} MiB for text")
    if fault := _NOT_TEXT.search(text):
        line = text.count("\n", 0, fault.start()) + 1
        raise InputError(f"{path}, line {line}: not UTF-8 text; save the file as UTF-8")
    return text.replace("\ufeff", "")


def read_lines(path: Path) -> list[str]:
    """The lines of a file that are not blank, without the space around them."""
    return [stripped for line in read_text(path).split("\n") if (stripped := line.strip())]


def read_json(path: Path) -> Any:
    """A JSON value. Comments and trailing commas are allowed; a repeated key is not."""
    text = read_text(path)
    try:
        value = json5.loads(text, allow_duplicate_keys=False)
        # json5 leaves an escaped emoji in two halves, and takes NaN; json mends and refuses these.
        return json.loads(json.dumps(value, allow_nan=False))
    except ValueError as error:
        cause = str(error).replace("<string>:", "line ")
        raise InputError(f"{path} is not valid JSON: {cause}") from None
    except RecursionError:
        raise InputError(f"{path} is nested too deeply to be read as JSON") from None


def duration(seconds: float) -> str:
    """In the unit that suits it, as in "12 min"."""
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


def file_size(count: float) -> str:
    return f"{count / 1e6:.1f} MB" if count < 1e9 else f"{count / 1e9:.1f} GB"
