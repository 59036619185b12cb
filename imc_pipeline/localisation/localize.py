"""Placing new photos against the model in a run's output."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from imc_pipeline.colmap.jobs import colmap_workers
from imc_pipeline.colmap.model_folder import MODEL_FOLDER
from imc_pipeline.colmap.pose_table import PoseTable, check_table_file, write_pose_table
from imc_pipeline.colmap.records import Posed
from imc_pipeline.config.load import as_config
from imc_pipeline.config.schema import Config
from imc_pipeline.engine.devices import Device
from imc_pipeline.errors import InputError
from imc_pipeline.localisation import options
from imc_pipeline.localisation.localiser import Localiser
from imc_pipeline.localisation.records import Placed
from imc_pipeline.localisation.reference import Reference
from imc_pipeline.photos import formats
from imc_pipeline.photos.left_out import warn_of_left_out
from imc_pipeline.photos.scenes import Scene, find_images, find_scenes
from imc_pipeline.photos.selection import Choice, chosen_scenes
from imc_pipeline.pipeline.run import CACHE_NAME
from imc_pipeline.pipeline.scene import open_pipeline
from imc_pipeline.provenance.locations import cache_of
from imc_pipeline.provenance.video_frames import photos_of
from imc_pipeline.sfm.calibration.given import Cameras


@dataclass(frozen=True, eq=False)
class Localized:
    """A query's pose from world to camera, in the model's frame, or why it has none."""

    rotation: np.ndarray | None = None
    translation: np.ndarray | None = None
    centre: np.ndarray | None = None
    inliers: int = 0
    reason: str = ""


def localize(
    data: Path | str,
    results: Path | str,
    queries: Path | str,
    out: Path | str | None = None,
    *,
    intrinsics: Path | str | None = None,
    model: str = MODEL_FOLDER,
    retrieve: int = options.RETRIEVED,
    config: Config | str | None = None,
    scenes: Choice = None,
    cache: Path | str | None = None,
    workers: int | None = None,
    device: Device = "cpu",
    scheduler: str | None = None,
) -> dict[str, Localized]:
    """Place a photo, or those of a folder, against a `model` that `reconstruct` left in `results`.

    Gives them by their paths in that folder, and writes the table `out`. They are matched with the
    settings of the model's run, unless a `config` is given. Only the cache changes.
    """
    if retrieve < 1:
        raise InputError(f"--retrieve must be at least 1, not {retrieve}")
    if out is not None:
        check_table_file(Path(out))
    asked, cameras = find_queries(Path(queries)), Cameras.of("auto", intrinsics)
    cameras.check([asked])
    with open_localiser(
        data,
        results,
        model=model,
        config=config,
        scenes=scenes,
        cache=cache,
        workers=workers,
        device=device,
        scheduler=scheduler,
    ) as localiser:
        found = localiser.localise(asked, cameras, retrieve)
    answers = {name: _in_model(placed, model) for name, placed in found.items()}
    if out is not None:
        poses = {name: own for name, own in answers.items() if isinstance(own, Posed)}
        reasons = {name: own for name, own in answers.items() if isinstance(own, str)}
        write_pose_table(Path(out), PoseTable(poses, reasons, model))
    return {
        name: Localized(reason=str(own))
        if isinstance(own, str)
        else Localized(own.R, own.T, own.centre, own.inliers or 0)
        for name, own in answers.items()
    }


@contextmanager
def open_localiser(
    data: Path | str,
    results: Path | str,
    model: str = MODEL_FOLDER,
    config: Config | str | None = None,
    scenes: Choice = None,
    cache: Path | str | None = None,
    workers: int | None = None,
    device: Device = "cpu",
    scheduler: str | None = None,
) -> Iterator[Localiser]:
    chosen = chosen_scenes(photos_of(data, results), scenes)
    with colmap_workers(workers, scheduler) as colmap:
        reference = Reference.read(chosen, Path(results), colmap)
        if model not in (models := {photo.model for photo in reference.photos.values()}):
            have = ", ".join(sorted(models)) or "none"
            raise InputError(
                f"{reference.folder} has no model {model!r} of these photos: it has {have}"
            )
        config = as_config(config or reference.config)
        cache = Path(cache or cache_of(reference.folder) or Path(results, CACHE_NAME))
        with open_pipeline(config, cache, workers, device, scheduler) as pipeline:
            yield Localiser.of(reference, pipeline, colmap)


def find_queries(path: Path) -> Scene:
    """One photo, or all those in a folder and below it."""
    if path.is_file() and formats.is_read(path):
        return Scene("", path.parent.name, path.parent, {path.stem: path}, path.parent)
    if path.is_file():
        raise InputError(f"{path} is not a photo that can be read: give one, or a folder of them")
    images = find_images(path, nested=True)
    scenes = [Scene("", path.name, path, images, path)] if images else find_scenes(path)
    if len(scenes) > 1:
        raise InputError(f"{path} holds {len(scenes)} scenes: give the folder of one")
    warn_of_left_out(path, scenes)
    return scenes[0]


def _in_model(placed: Placed | str, model: str) -> Posed | str:
    """One table holds the poses of one frame."""
    if isinstance(placed, str):
        return placed
    if placed.model != model:
        return f"it belongs to another model, with another frame: give --model {placed.model}"
    return placed.posed
