"""Writing a COLMAP database and checking it, since COLMAP can miss that the disk is full."""

import logging
import sqlite3
from collections.abc import Mapping, Set
from contextlib import closing
from functools import partial
from pathlib import Path

from imc_pipeline.colmap import jobs
from imc_pipeline.engine.executor import call_apart
from imc_pipeline.errors import InputError, some
from imc_pipeline.exporters.models import folder_of_models
from imc_pipeline.photos.scenes import Pair
from imc_pipeline.sfm.from_results import SceneResults
from imc_pipeline.sfm.reconstruct import Reconstructor
from imc_pipeline.sfm.verdict.causes import Note
from imc_pipeline.sfm.verdict.record import Verdict, read_verdict

log = logging.getLogger(__name__)


def write_database(path: Path, results: SceneResults, reconstructor: Reconstructor) -> None:
    """With only the pairs that a model agrees with. `path` lies in a folder of `new_output`."""
    with folder_of_models(results, reconstructor) as folder:
        verdict = read_verdict(folder) or Verdict()
    agreeing = {(pair.a, pair.b) for pair in verdict.pairs if pair.status == "agrees"}
    if verdict.left_out:
        names = some([results.scene.file_name(photo) for photo in verdict.left_out])
        log.warning("%s: no model holds %s, so they have no matches", results.scene.label, names)
    if Note.ROTATION_SEARCH in verdict.notes:
        with reconstructor.matching.over_rotations(results) as rotated:
            _write(path, rotated, agreeing, reconstructor)
    else:
        _write(path, results, agreeing, reconstructor)


def _write(
    path: Path, results: SceneResults, pairs: Set[Pair], reconstructor: Reconstructor
) -> None:
    scene, submission = results.scene, results.submission
    graph = reconstructor.view_graph(results).only(pairs)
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
