"""A COLMAP model and a point cloud of each whole scene."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

from imc_pipeline.challenge.belonging import locate
from imc_pipeline.challenge.selection import Choice, chosen_scenes
from imc_pipeline.challenge.submission import open_submission
from imc_pipeline.colmap.jobs import colmap_workers, map_scene
from imc_pipeline.colmap.model_folder import set_model_aside, write_model
from imc_pipeline.colmap.records import ModelFiles, ViewGraph
from imc_pipeline.colmap.view_graph import check_seed, whole_scene
from imc_pipeline.engine.executor import Failure
from imc_pipeline.errors import InputError
from imc_pipeline.photos.scenes import Scene, pair_key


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


def reconstruct(
    data: Path | str,
    results: Path | str,
    out: Path | str | None = None,
    *,
    scenes: Choice = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
) -> list[SceneModel]:
    """Write each scene's largest model to `colmap` beside its h5 files, or below `out`."""
    check_seed(seed)
    results = Path(results)
    with open_submission(results) as submission, colmap_workers(workers, scheduler) as executor:
        if submission.archive and out is None:
            raise InputError(f"{results} is a zip, so say with --out where the models go")
        located = locate(submission, chosen_scenes(data, scenes))
        jobs = [(s, whole_scene(submission, s, f, executor, seed)[0]) for s, f in located]
        folders = {s.label: results / f if out is None else Path(out, s.label) for s, f in located}
        models = [
            _keep(scene, graph, built, folders[scene.label])
            for (scene, graph), built in executor.map(
                partial(map_scene, seed=seed), jobs, "Mapping"
            )
        ]
    return sorted(models, key=lambda model: model.scene.label)


def _keep(scene: Scene, graph: ViewGraph, built: ModelFiles | Failure, folder: Path) -> SceneModel:
    failures = {pair_key(*pair): cause for pair, cause in graph.crashes.items()}
    if isinstance(built, Failure):
        set_model_aside(folder)
        return SceneModel(scene, None, [], 0, 0.0, failures | {"model": built.reason})
    written = write_model(folder, built.files)
    return SceneModel(
        scene, written, built.registered, built.points, built.reprojection_error, failures
    )
