"""A scene's models as tables of poses."""

import glob
from collections.abc import Sequence
from pathlib import Path

from imc_pipeline.colmap.model_folder import MODEL_FOLDER, stored_models
from imc_pipeline.colmap.pose_table import PoseTable, check_table_file, write_pose_table
from imc_pipeline.colmap.workspace import read_model_poses
from imc_pipeline.engine.atomic import new_output
from imc_pipeline.engine.ledger import is_among, written_digests
from imc_pipeline.errors import InputError
from imc_pipeline.exporters.models import folder_of_models
from imc_pipeline.sfm.from_results import SceneResults
from imc_pipeline.sfm.reconstruct import Reconstructor
from imc_pipeline.sfm.verdict.causes import cause_of_no_model
from imc_pipeline.sfm.verdict.record import Verdict, read_verdict

TABLE_NAME = "poses.csv"


def export_poses(
    out: Path, scenes: Sequence[SceneResults], reconstructor: Reconstructor
) -> list[Path]:
    """`out` is a folder, or for one scene the table itself. Gives the files."""
    tables = {out / one.scene.label / TABLE_NAME: one for one in scenes}
    if out.suffix.lower() == ".csv":
        if len(scenes) > 1:
            raise InputError(f"{out} takes one scene: choose it with --scenes, or give a folder")
        tables = {out: scenes[0]}
    for path in tables:
        check_table_file(path)
    written: list[Path] = []
    for path, results in tables.items():
        beside = path.parent.glob(f"{glob.escape(path.stem)}-[0-9]*")
        earlier = [file.name for file in beside if is_among(file, written_digests(path))]
        with new_output(path, earlier) as new:
            names = _write_tables(new / path.name, results, reconstructor)
        written += map(path.with_name, names)
    return written


def _write_tables(path: Path, results: SceneResults, reconstructor: Reconstructor) -> list[str]:
    """Each model has a frame, and so a table, of its own: poses.csv, poses-2.csv and so on.

    The first lists every photo of the scene.
    """
    scene = results.scene
    with folder_of_models(results, reconstructor) as folder:
        verdict = read_verdict(folder) or Verdict()
        models = {place.name: read_model_poses(place) for place in stored_models(folder)}
    if not models:
        cause = cause_of_no_model(verdict.left_out)
        raise InputError(f"{scene.label} gives no model to export: {cause}")
    tables = {
        model: path.with_stem(path.stem + model.removeprefix(MODEL_FOLDER)) for model in models
    }
    largest = models.pop(MODEL_FOLDER)
    reasons = {scene.file_name(p): verdict.left_out.get(p, "in no model") for p in scene.images}
    for model, poses in models.items():
        write_pose_table(tables[model], PoseTable(poses, {}, model))
        reasons |= dict.fromkeys(poses, f"in {model}, with another frame: see {tables[model].name}")
    others = {name: reason for name, reason in reasons.items() if name not in largest}
    write_pose_table(path, PoseTable(largest, others))
    return [table.name for table in tables.values()]
