"""A COLMAP model and a point cloud of each whole scene."""

import tempfile
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from imc_pipeline.data.atomic import write_bytes
from imc_pipeline.data.scenes import Scene, find_scenes, pair_key
from imc_pipeline.data.submission import open_submission
from imc_pipeline.engine.executor import Failure, open_executor
from imc_pipeline.errors import InputError
from imc_pipeline.pipeline.view_graph import NO_MODEL, guarded, whole_scene
from imc_pipeline.stages.reconstruct import ViewGraph, check_seed, fullest_model

MODEL_FOLDER = "colmap"
PLY_NAME = "points.ply"
_LAST_FILE = "images.bin"


@dataclass(frozen=True)
class SceneModel:
    scene: Scene
    folder: Path | None
    """Holds the binary model and points.ply; None if COLMAP failed."""
    registered: list[str]
    """The ids of the images in the model."""
    points: int
    reprojection_error: float
    """The mean, in pixels."""
    failures: dict[str, str]
    """Why the "model" failed, if it did, and each pair that COLMAP crashed on."""


@dataclass(frozen=True)
class _Built:
    files: dict[str, bytes]
    registered: list[str]
    points: int
    reprojection_error: float


def reconstruct(
    data: Path | str,
    results: Path | str,
    out: Path | str | None = None,
    *,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
) -> list[SceneModel]:
    """Write each scene's largest model to `colmap` beside its h5 files, or below `out`."""
    check_seed(seed)
    results = Path(results)
    with open_submission(results) as submission, open_executor(workers, scheduler) as executor:
        if submission.archive and out is None:
            raise InputError(f"{results} is a zip, so say with --out where the models go")
        located = submission.locate(find_scenes(Path(data)))
        jobs = [(s, whole_scene(submission, s, f, executor, seed)[0]) for s, f in located]
        folders = {s.label: results / f if out is None else Path(out, s.label) for s, f in located}
        models = [
            _keep(scene, graph, built, folders[scene.label] / MODEL_FOLDER)
            for (scene, graph), built in executor.map(partial(_map, seed=seed), jobs, "Mapping")
        ]
    return sorted(models, key=lambda model: model.scene.label)


def _map(job: tuple[Scene, ViewGraph], seed: int) -> _Built | Failure:
    scene, graph = job
    model = guarded(partial(fullest_model, graph, seed))
    if model is None or isinstance(model, Failure):
        return model or Failure(NO_MODEL)
    # An image that COLMAP cannot decode adds no colour, and nothing worse.
    model.extract_colors_for_all_images(next(iter(scene.images.values())).parent, num_threads=1)
    with tempfile.TemporaryDirectory(prefix="imc-") as folder:
        model.write(folder)
        model.export_PLY(Path(folder, PLY_NAME))
        files = {path.name: path.read_bytes() for path in Path(folder).iterdir()}
    registered = sorted(Path(model.image(number).name).stem for number in model.reg_image_ids())
    return _Built(files, registered, model.num_points3D(), model.compute_mean_reprojection_error())


def _keep(scene: Scene, graph: ViewGraph, built: _Built | Failure, folder: Path) -> SceneModel:
    failures = {pair_key(*pair): cause for pair, cause in graph.crashes.items()}
    if isinstance(built, Failure):
        return SceneModel(scene, None, [], 0, 0.0, failures | {"model": built.reason})
    # No model loads without this file, so a mix of two runs' files never passes for one.
    (folder / _LAST_FILE).unlink(missing_ok=True)
    for name in sorted(built.files, key=lambda name: name == _LAST_FILE):
        write_bytes(folder / name, built.files[name])
    return SceneModel(
        scene, folder, built.registered, built.points, built.reprojection_error, failures
    )
