"""The folder of a scene's model, which holds a whole and current model or none."""

import logging
from collections.abc import Mapping
from pathlib import Path

from imc_pipeline.engine.atomic import write_bytes

MODEL_FOLDER = "colmap"
OUTDATED_FOLDER = "colmap-outdated"
PLY_NAME = "points.ply"
_KEYSTONE = "images.bin"
"""No model loads without this file, so it goes first and comes last."""
_FILES = (_KEYSTONE, "cameras.bin", "frames.bin", "points3D.bin", "rigs.bin", PLY_NAME)

log = logging.getLogger(__name__)


def write_model(scene_folder: Path, files: Mapping[str, bytes]) -> Path:
    folder = scene_folder / MODEL_FOLDER
    (folder / _KEYSTONE).unlink(missing_ok=True)
    for name in sorted(files, key=lambda name: name == _KEYSTONE):
        write_bytes(folder / name, files[name])
    return folder


def set_model_aside(scene_folder: Path) -> None:
    """Move a model that no longer stands for the scene's results. Other files stay."""
    folder, aside = scene_folder / MODEL_FOLDER, scene_folder / OUTDATED_FOLDER
    if names := [name for name in _FILES if (folder / name).is_file()]:
        aside.mkdir(exist_ok=True)
        for name in names:
            (folder / name).replace(aside / name)
        if not any(folder.iterdir()) and not folder.is_symlink():
            folder.rmdir()
        log.warning("the model in %s is out of date, and was moved to %s", folder, aside)
