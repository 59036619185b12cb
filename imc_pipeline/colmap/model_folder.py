"""The folders of a scene's models, each of which holds a whole and current model or none."""

import logging
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from imc_pipeline.engine.atomic import write_bytes

MODEL_FOLDER = "colmap"
"""Of the largest model. The others follow in colmap-2, colmap-3 and so on."""
OUTDATED = "-outdated"
PLY_NAME = "points.ply"
_KEYSTONE = "images.bin"
"""No model loads without this file, so it goes first and comes last."""
_FILES = (_KEYSTONE, "cameras.bin", "frames.bin", "points3D.bin", "rigs.bin", PLY_NAME)

log = logging.getLogger(__name__)


def write_models(scene_folder: Path, models: Sequence[Mapping[str, bytes]]) -> list[Path]:
    """Write each model's files, and set aside any older model that none of them replaces."""
    names = [MODEL_FOLDER + f"-{n}" * (n > 1) for n in range(1, len(models) + 1)]
    folders = [scene_folder / name for name in names]
    for folder in _numbered(scene_folder):
        if folder not in folders:
            _set_aside(folder)
    for folder in folders:
        (folder / _KEYSTONE).unlink(missing_ok=True)
    for folder, files in reversed(list(zip(folders, models, strict=True))):
        for name in sorted(files, key=lambda name: name == _KEYSTONE):
            write_bytes(folder / name, files[name])
    return folders


def stored_models(scene_folder: Path) -> list[Path]:
    """The largest first. It is written last, so without it the others may be incomplete."""
    whole = [folder for folder in _numbered(scene_folder) if (folder / _KEYSTONE).is_file()]
    return whole if scene_folder / MODEL_FOLDER in whole else []


def set_model_aside(scene_folder: Path) -> None:
    """Move the models that no longer stand for the scene's results. Other files stay."""
    write_models(scene_folder, [])


def _numbered(scene_folder: Path) -> list[Path]:
    named = scene_folder.glob(f"{MODEL_FOLDER}*")
    folders = [path for path in named if re.fullmatch(rf"{MODEL_FOLDER}(-\d+)?", path.name)]
    return sorted(folders, key=lambda path: (len(path.name), path.name))


def _set_aside(folder: Path) -> None:
    aside = folder.with_name(folder.name + OUTDATED)
    if names := [name for name in _FILES if (folder / name).is_file()]:
        aside.mkdir(exist_ok=True)
        for name in names:
            (folder / name).replace(aside / name)
        if not any(folder.iterdir()) and not folder.is_symlink():
            folder.rmdir()
        log.warning("the model in %s is out of date, and was moved to %s", folder, aside)
