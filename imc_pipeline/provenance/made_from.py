"""The record, beside a model or an export, of what it was made from and of its own files."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ValidationError

from imc_pipeline.engine.digests import file_digest
from imc_pipeline.provenance.versions import versions
from imc_pipeline.version import __version__

RECORD_NAME = "made-from.json"


class MadeFrom(BaseModel):
    version: Literal[1] = 1
    imc_pipeline: str = __version__
    versions: dict[str, str] = {}
    """Of pycolmap and the other libraries."""
    inputs: dict[str, str]
    """The SHA-256 of each file that was read. The output is current while these stay the same."""
    settings: dict[str, Any]
    files: dict[str, str]
    """The SHA-256 of each file that was written, by its path from the output's parent folder."""

    def is_untouched(self, folder: Path, name: str) -> bool:
        """Whether a file in `folder` is still as it was written."""
        return self.files.get(name) == file_digest(folder / name)


def write_record(
    new: Path, name: str, inputs: Mapping[str, str], settings: Mapping[str, Any]
) -> None:
    """Complete the folder that `new_output` gave with its record, at the relative path `name`."""
    paths = sorted(path for path in new.rglob("*") if path.is_file())
    files = {path.relative_to(new).as_posix(): file_digest(path) for path in paths}
    record = MadeFrom(
        versions=versions(), inputs=dict(inputs), settings=dict(settings), files=files
    )
    (new / name).write_bytes(record.model_dump_json(indent=2).encode() + b"\n")


def read_record(path: Path) -> MadeFrom | None:
    """None if it is damaged or missing, as it is beside the outputs of 0.3.0 and earlier."""
    try:
        return MadeFrom.model_validate_json(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError, ValidationError):
        return None


def recorded_digests(path: Path) -> set[str]:
    """The SHA-256 of a record and of the files that it lists, as `new_output` takes them."""
    record = read_record(path)
    return {file_digest(path), *record.files.values()} if record else set()
