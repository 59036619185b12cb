"""A scene's models as data sets for Gaussian splatting and nerfstudio."""

import logging
from functools import partial
from pathlib import Path

from imc_pipeline.colmap import jobs
from imc_pipeline.colmap.model_folder import stored_models
from imc_pipeline.colmap.records import SPLATTING_MODEL
from imc_pipeline.engine.executor import call_apart
from imc_pipeline.errors import InputError
from imc_pipeline.exporters.models import folder_of_models
from imc_pipeline.sfm.from_results import SceneResults
from imc_pipeline.sfm.reconstruct import Reconstructor
from imc_pipeline.sfm.verdict.causes import cause_of_no_model
from imc_pipeline.sfm.verdict.record import read_verdict

LOADERS_CLOUD = f"{SPLATTING_MODEL}/points3D.ply"
"""Gaussian splatting's loader converts the points to this file once, and then reads only this."""

log = logging.getLogger(__name__)


def write_data_sets(new: Path, results: SceneResults, reconstructor: Reconstructor) -> None:
    """Write the largest model into `new`, and the others into its `model-2` and so on."""
    scene, masks = results.scene, results.masks()
    with folder_of_models(results, reconstructor) as folder:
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
