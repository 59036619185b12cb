"""A run's models as the submission.csv of the challenge of 2025."""

import logging
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from imc_pipeline.challenge.belonging import absent_photos, locate
from imc_pipeline.challenge.pose_table import SAMPLE_NAME, UNPLACED, Placed, sample_ids, write_poses
from imc_pipeline.challenge.submission import Submission
from imc_pipeline.colmap.model_folder import stored_models
from imc_pipeline.colmap.workspace import read_sparse_model
from imc_pipeline.errors import InputError, some
from imc_pipeline.exporters.models import folder_of_models
from imc_pipeline.photos.scenes import Scene
from imc_pipeline.photos.selection import keep
from imc_pipeline.sfm.from_results import SceneResults
from imc_pipeline.sfm.reconstruct import Reconstructor

log = logging.getLogger(__name__)


def write_submission(
    path: Path,
    results: Submission,
    chosen: Sequence[Scene],
    reconstructor: Reconstructor,
) -> tuple[dict[str, str], list[str]]:
    """What we call a scene is a dataset there, and each of its models a cluster.

    Gives the digests of what was read, and the cause for each dataset that failed. The photos of
    such a one are outliers, since the organisers reject a table that lacks a dataset.
    """
    found = results.find(chosen)
    scenes = keep(chosen, lambda scene: scene.label in found, f"since {results.path} lacks them")
    for name, count in Counter(scene.name for scene in scenes).items():
        if count > 1:
            raise InputError(f"{count} folders are named {name}: choose, as with --scenes test")
    sample = scenes[0].root.parent.parent / SAMPLE_NAME
    for_test = all(scene.dataset == "test" for scene in scenes) and sample.is_file()
    photos = [(scene.name, scene.file_name(image)) for scene in scenes for image in scene.images]
    ids = sample_ids(sample, photos) if for_test else None
    inputs: dict[str, str] = {}
    poses, failures = dict.fromkeys(photos, UNPLACED), []
    for scene in scenes:
        try:
            ((_, folder),) = locate(results, [scene])
            one = SceneResults(scene, results, folder)
            placed = _placed(one, reconstructor)
            inputs |= one.labelled_inputs()
        except InputError as error:
            if len(scenes) == 1:
                raise
            failures.append(str(error))
        else:
            poses |= {(scene.name, name): pose for name, pose in placed.items()}
    write_poses(path, poses, ids)
    return inputs, failures


def _placed(results: SceneResults, reconstructor: Reconstructor) -> dict[str, Placed]:
    """By file name. A photo that two models share goes to the larger."""
    scene = results.scene
    if absent := absent_photos(results.submission, scene, results.folder):
        names = some([scene.file_name(image) for image in absent])
        log.warning("%s: outliers only since the results lack them: %s", scene.name, names)
    with folder_of_models(results, reconstructor) as folder:
        models = [read_sparse_model(place) for place in stored_models(folder)]
    own = set(map(scene.file_name, scene.images))
    return {
        name: Placed(f"cluster{number}", image.camera.R, image.camera.T)
        for number, model in reversed(list(enumerate(models)))
        for name, image in model.images.items()
        if name in own
    }
