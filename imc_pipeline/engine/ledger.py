"""Telling the files that this product wrote, and that nobody has changed, from all others.

An output's ledger lists the SHA-256 of each file that was written for it. It lies with the output's
lock in the hidden folder `.imc` beside it, and so moves when their folder does.
"""

import hashlib
import os
from collections.abc import Collection
from pathlib import Path

from imc_pipeline.engine.digests import digest, file_digest
from imc_pipeline.errors import InputError

HIDDEN_FOLDER = ".imc"
_EMPTY = hashlib.sha256().hexdigest()
"""An empty file, as a program makes one to reserve a temporary name, has nothing to lose."""
_HEAD = 4096
"""In bytes. Each kind of output has its mark within so many of its start."""


def output_id(target: Path) -> str:
    """A digest, since the output's own name may be as long as a name can be."""
    return digest(target.name)[:16]


def ledger_path(target: Path) -> Path:
    return target.parent / HIDDEN_FOLDER / f"{output_id(target)}.sha256"


def written_digests(target: Path) -> set[str]:
    path = ledger_path(target)
    return {_EMPTY, *(path.read_bytes().decode("latin-1").split() if path.is_file() else ())}


def is_among(path: Path, digests: Collection[str]) -> bool:
    return path.is_file() and file_digest(path) in digests


def check_replaceable(path: Path, mark: bytes) -> None:
    """Before the work, refuse a name that the user chose for an output if another file has it.

    A file that bears the `mark` of that kind of output passes, though it may have been edited or
    be from a release without ledgers. Writing the new one will then set it aside.
    """
    if not os.path.lexists(path) or is_among(path, written_digests(path)):
        return
    if path.is_file():
        with path.open("rb") as file:
            if mark in file.read(_HEAD):
                return
    raise InputError(
        f"{path} exists and is not from this command, so it will not be replaced: choose another "
        "name, or remove it"
    )
