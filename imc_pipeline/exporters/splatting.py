"""A scene's models as data sets for Gaussian splatting and nerfstudio."""

import logging
from functools import partial
from pathlib import Path

from imc_pipeline.challenge.belonging import own_provenance
from imc_pipeline.colmap import jobs
from imc_pipeline.colmap.model_folder import VERDICT_NAME, stored_models
from imc_pipeline.colmap.records import SPLATTING_MODEL
from imc_pipeline.engine.digests import file_digest
from imc_pipeline.engine.executor import Executor, call_apart
from imc_pipeline.errors import InputError, some
from imc_pipeline.exporters.models import folder_of_models
from imc_pipeline.provenance.locations import read_locations
from imc_pipeline.sfm.calibration.given import Cameras
from imc_pipeline.sfm.from_results import SceneResults
from imc_pipeline.sfm.verdict.causes import cause_of_no_model
from imc_pipeline.sfm.verdict.record import read_verdict

LOADERS_CLOUD = f"{SPLATTING_MODEL}/points3D.ply"
"""Gaussian splatting's loader converts the points to this file once, and then reads only this."""

log = logging.getLogger(__name__)


def write_data_sets(new: Path, results: SceneResults, cameras: Cameras, executor: Executor) -> None:
    """Write the largest model into `new`, and the others into its `model-2` and so on."""
    scene, masks = results.scene, _masks(results)
    with folder_of_models(results, cameras, executor) as folder:
        models, verdict = stored_models(folder), read_verdict(folder)
        if verdict and not models:
            cause = cause_of_no_model(verdict.left_out)
            raise InputError(f"{scene.label} gives no model to export: {cause}")
        for number, model in enumerate(models, 1):
            target = new if number == 1 else new / f"model-{number}"
            work = partial(jobs.write_splatting, model, scene.photo_folder, masks, target)
            call_apart(work, f"undistorting {scene.label}")
    if len(models) > 1:
        log.warning("%s has %d models: the smaller ones are in model-*/", scene.label, len(models))
    if verdict and verdict.doubtful:
        doubtful = some([scene.file_name(photo) for photo in verdict.doubtful])
        where = f"`imc reconstruct` says why, also in {VERDICT_NAME}"
        log.warning("%s: the poses of %s are in doubt: %s", scene.label, doubtful, where)


def _masks(results: SceneResults) -> dict[str, Path]:
    """Those that the run was given, by the photo's file name."""
    scene, masks = results.scene, {}
    provenance = own_provenance(results.submission, scene, results.folder)
    ways = read_locations(results.submission.path / results.folder).masks
    for photo, record in provenance.images.items() if provenance else ():
        if record.mask_sha256 and photo in scene.images:
            mask = scene.images[photo].parent.resolve() / ways.get(photo, "")
            if not mask.is_file() or file_digest(mask) != record.mask_sha256:
                raise InputError(
                    f"the mask that the run had for {scene.images[photo]} cannot be found, "
                    "and the export would show what it hid: repeat `imc run` with --masks"
                )
            masks[scene.file_name(photo)] = mask
    return masks
