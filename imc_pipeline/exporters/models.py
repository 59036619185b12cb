"""The models behind an export: those that `reconstruct` left, or else new ones."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from imc_pipeline.colmap.model_folder import models_are_current, stored_models, write_models
from imc_pipeline.engine.atomic import scratch_folder
from imc_pipeline.engine.executor import Failure
from imc_pipeline.errors import InputError
from imc_pipeline.sfm.calibration.given import AUTOMATIC
from imc_pipeline.sfm.frame.given import Framing, earlier_models
from imc_pipeline.sfm.from_results import SceneResults
from imc_pipeline.sfm.reconstruct import Reconstructor
from imc_pipeline.sfm.verdict.record import read_verdict

log = logging.getLogger(__name__)


@contextmanager
def folder_of_models(results: SceneResults, reconstructor: Reconstructor) -> Iterator[Path]:
    """A folder with the scene's models and verdict, as `reconstruct` writes them.

    It is that of the results if its models were made from these very photos and matches, unless
    cameras are asked for, or they still hold photos that 0.4.0 doubted.
    """
    folder = results.submission.path / results.folder
    if (
        reconstructor.cameras == AUTOMATIC
        and not results.submission.archive
        and stored_models(folder)
    ):
        verdict = read_verdict(folder)
        if verdict and not verdict.doubtful and models_are_current(folder, results.inputs()):
            yield folder
            return
        log.warning(
            "the models in %s are not known to be of these photos and matches and free of doubts, "
            "so the scene is mapped afresh; `imc reconstruct` would store current ones",
            folder,
        )
    framings = {results.scene.label: Framing(earlier=earlier_models(folder))}
    ((_, _, built),) = replace(reconstructor, framings=framings).models([results])
    if isinstance(built, Failure):
        raise InputError(f"{results.scene.label}: {built.reason}")
    with scratch_folder() as scratch:
        write_models(scratch, [one.files for one in built.models], built.verdict.as_json(), {}, {})
        yield scratch
