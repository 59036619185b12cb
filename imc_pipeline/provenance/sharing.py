"""Keeping the folders of the user's machine, which may name the user, out of what is shared."""

import os
import re
from pathlib import Path
from typing import Any

from imc_pipeline.engine.atomic import write_cache_file
from imc_pipeline.engine.ledger import HIDDEN_FOLDER

_FOLDERS = re.compile(
    r"""
    (?<![^\s'"(=]) (?:[A-Za-z]:|\\)? [/\\] (?!\s)  # A root, at the start of a word.
    (?:                                           # Folders, whose names may hold spaces. They end
        (?: (?! :\s | \.[A-Za-z]{2,4}\s | \s['"(]?[/\\] )  # at a colon, a file or another root.
            [^/\\\n]
        )+ [/\\]
    )+
    """,
    re.VERBOSE,
)


def without_paths(value: Any) -> Any:
    """A text, or JSON values that hold texts, with each absolute path cut to its last name."""
    if isinstance(value, dict):
        return {key: without_paths(own) for key, own in value.items()}
    if isinstance(value, list):
        return [without_paths(own) for own in value]
    return _FOLDERS.sub("", value) if isinstance(value, str) else value


def note_location(folder: Path, name: str, path: Path) -> str:
    """The way from an output's `folder` to `path`, for its record.

    A way that leads through other folders is kept out of the record, in a hidden file of `name`.
    """
    way = Path(os.path.relpath(path.resolve(), folder.resolve()))
    if all(part == os.pardir for part in way.parts[:-1]):
        return way.as_posix()
    write_cache_file(folder / HIDDEN_FOLDER / name, os.fsencode(way))
    return f"{HIDDEN_FOLDER}/{name}"


def find_location(folder: Path, noted: str) -> Path:
    """The path for which `note_location` gave `noted`."""
    path = folder / noted
    if path.parent == folder / HIDDEN_FOLDER and path.is_file():
        return folder / os.fsdecode(path.read_bytes())
    return path
