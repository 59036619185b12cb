"""Writing a COLMAP database and checking it, since COLMAP can miss that the disk is full."""

import logging
import sqlite3
from collections.abc import Mapping, Set
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path

from imc_pipeline.colmap import jobs
from imc_pipeline.colmap.model_folder import stored_models
from imc_pipeline.colmap.records import ColmapImage
from imc_pipeline.colmap.workspace import read_model_poses
from imc_pipeline.engine.executor import call_apart
from imc_pipeline.errors import InputError, some
from imc_pipeline.exporters.models import folder_of_models
from imc_pipeline.photos.scenes import Pair
from imc_pipeline.sfm.frame.earlier import Poses, kept_ids
from imc_pipeline.sfm.from_results import SceneResults
from imc_pipeline.sfm.reconstruct import Reconstructor
from imc_pipeline.sfm.verdict.causes import Note
from imc_pipeline.sfm.verdict.record import Verdict, read_verdict
from imc_pipeline.sfm.view_graph import ViewGraph

log = logging.getLogger(__name__)


def write_database(path: Path, results: SceneResults, reconstructor: Reconstructor) -> None:
    """With only the pairs that a model agrees with. `path` lies in a folder of `new_output`."""
    with folder_of_models(results, reconstructor) as folder:
        verdict = read_verdict(folder) or Verdict()
        models = [read_model_poses(place) for place in stored_models(folder)]
    posed = {name: one for model in reversed(models) for name, one in model.items()}
    agreeing = {(pair.a, pair.b) for pair in verdict.pairs if pair.status == "agrees"}
    if verdict.left_out:
        names = some([results.scene.file_name(photo) for photo in verdict.left_out])
        log.warning("%s: no model holds %s, so they have no matches", results.scene.label, names)
    if Note.ROTATION_SEARCH in verdict.notes:
        with reconstructor.matching.over_rotations(results) as rotated:
            _write(path, rotated, agreeing, posed, reconstructor)
    else:
        _write(path, results, agreeing, posed, reconstructor)


def _write(
    path: Path, results: SceneResults, pairs: Set[Pair], posed: Poses, reconstructor: Reconstructor
) -> None:
    scene, submission = results.scene, results.submission
    graph = _as_in_models(reconstructor.view_graph(results).only(pairs), posed)
    keypoints = submission.keypoints(results.folder, scene)
    raw = submission.matches(results.folder, "multiview", keypoints)
    matches = {pair: raw[pair] for pair in graph.pairs}
    work = partial(jobs.write_database, path, graph.database, matches, scene.photo_folder)
    rows = {
        "images": len(graph.images),
        "keypoints": len(graph.images),
        "matches": len(matches),
        "two_view_geometries": len(graph.pairs),
    }
    try:
        call_apart(work, "COLMAP")
        fault = _fault_of(path, rows)
    except (InputError, sqlite3.Error) as error:
        fault = str(error)
    if fault:
        raise InputError(
            f"the database of {scene.label} could not be written whole ({fault}): if the disk is "
            "full, free some space, then repeat the command"
        )


def _as_in_models(graph: ViewGraph, posed: Poses) -> ViewGraph:
    """With the models' ids and cameras, without which COLMAP cannot continue from them."""
    images = graph.images.values()
    numbers, cameras = kept_ids([image for image in images if image.name not in posed], posed)
    # Models that share a camera's id may each have refined it. The largest comes last.
    refined = {own.camera.number: own.camera for own in posed.values() if own.camera}

    def renumbered(image: ColmapImage) -> ColmapImage:
        if (own := posed.get(image.name)) and own.number and own.camera:
            return replace(image, number=own.number, camera=refined[own.camera.number])
        camera = replace(image.camera, number=cameras[image.camera.number])
        return replace(image, number=numbers[image.number], camera=camera)

    return replace(graph, images={photo: renumbered(one) for photo, one in graph.images.items()})


def _fault_of(path: Path, rows: Mapping[str, int]) -> str | None:
    if any(path.with_name(f"{path.name}-{kind}").exists() for kind in ("wal", "journal")):
        return "a part of it stayed in SQLite's journal"
    with closing(sqlite3.connect(path)) as database:
        if database.execute("PRAGMA quick_check").fetchone() != ("ok",):
            return "it is malformed"
        for table, count in rows.items():
            if database.execute(f"SELECT count(*) FROM {table}").fetchone() != (count,):
                return f"its table of {table} is incomplete"
    return None
