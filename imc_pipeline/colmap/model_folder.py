"""The folders of a scene's models, which hold whole and current models or none."""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from imc_pipeline.colmap.records import PLY_NAME
from imc_pipeline.engine.atomic import finish_swaps, new_output, set_aside, write_bytes, write_text
from imc_pipeline.provenance.made_from import (
    RECORD_NAME,
    MadeFrom,
    read_record,
    recorded_digests,
    write_record,
)

MODEL_FOLDER = "colmap"
"""Of the largest model. The others follow in colmap-2, colmap-3 and so on."""
VERDICT_NAME = "verdict.json"
"""It lies in the scene's folder, beside `colmap/`, and is written even if there is no model."""
_KEYSTONE = "images.bin"
"""No model loads without this file."""
_PARTS = ("cameras", "frames", "images", "points3D", "rigs")
_FILES = (RECORD_NAME, PLY_NAME, *(f"{part}.{kind}" for part in _PARTS for kind in ("bin", "txt")))
_RECORD = f"{MODEL_FOLDER}/{RECORD_NAME}"
"""One record stands for all the models of a scene."""


def folder_name(number: int) -> str:
    """Of the model that comes so far down by size, counted from 1."""
    return MODEL_FOLDER + f"-{number}" * (number > 1)


def write_models(
    scene_folder: Path,
    models: Sequence[Mapping[str, bytes]],
    verdict: str,
    inputs: Mapping[str, str],
    settings: Mapping[str, Any],
) -> list[Path]:
    """Replace the scene's models and verdict as one output. A model that this product did not
    write, or that has been changed since, is set aside.

    Call it while holding the lock of `scene_folder`.
    """
    names = [folder_name(number) for number in range(1, len(models) + 1)]
    known = recorded_digests(scene_folder / _RECORD)
    with new_output(scene_folder / MODEL_FOLDER, _stored_files(scene_folder), known=known) as new:
        for folder, files in zip(names, models, strict=True):
            for name, content in files.items():
                write_bytes(new / folder / name, content)
        write_text(new / VERDICT_NAME, verdict)
        if models:
            write_record(new, _RECORD, inputs, settings)
    return [scene_folder / name for name in names]


def stored_models(scene_folder: Path) -> list[Path]:
    """The largest first. Without that one, the others are not all there is, and do not count."""
    finish_swaps(scene_folder)
    whole = [folder for folder in _numbered(scene_folder) if (folder / _KEYSTONE).is_file()]
    return whole if scene_folder / MODEL_FOLDER in whole else []


def models_record(scene_folder: Path) -> MadeFrom | None:
    return read_record(scene_folder / _RECORD)


def models_are_current(scene_folder: Path, inputs: Mapping[str, str]) -> bool:
    """Whether they are all there, and were made from these inputs. A user may have refined them."""
    record = models_record(scene_folder)
    if record is None or record.inputs != inputs:
        return False
    return all((scene_folder / name).is_file() for name in record.files if name.endswith(".bin"))


def set_model_aside(scene_folder: Path) -> None:
    """Move the models that no longer stand for the scene's results. Other files stay."""
    set_aside(scene_folder / MODEL_FOLDER, _stored_files(scene_folder))


def _stored_files(scene_folder: Path) -> Iterator[str]:
    yield VERDICT_NAME
    yield from (f"{folder.name}/{name}" for folder in _numbered(scene_folder) for name in _FILES)


def _numbered(scene_folder: Path) -> list[Path]:
    named = scene_folder.glob(f"{MODEL_FOLDER}*")
    folders = [path for path in named if re.fullmatch(rf"{MODEL_FOLDER}(-\d+)?", path.name)]
    return sorted(folders, key=lambda path: (len(path.name), path.name))
