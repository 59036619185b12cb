"""Writing a COLMAP database and checking it, since COLMAP can miss that the disk is full."""

import logging
import sqlite3
from collections.abc import Mapping
from contextlib import closing
from functools import partial
from pathlib import Path

from imc_pipeline.colmap import jobs
from imc_pipeline.engine.executor import Executor, call_apart
from imc_pipeline.errors import InputError
from imc_pipeline.photos.scenes import pair_key
from imc_pipeline.sfm.calibration.given import Cameras
from imc_pipeline.sfm.from_results import SceneResults, read_view_graph

log = logging.getLogger(__name__)


def write_database(path: Path, results: SceneResults, cameras: Cameras, executor: Executor) -> None:
    """`path` lies in the folder that `new_output` gave."""
    scene, submission = results.scene, results.submission
    graph = read_view_graph(results, cameras, executor, seed=0)
    for pair, cause in graph.crashes.items():
        log.warning("%s: %s is left unverified: %s", scene.label, pair_key(*pair), cause)
    raw = submission.matches(
        results.folder, "multiview", submission.keypoints(results.folder, scene)
    )
    matches = {pair: indices for pair, indices in raw.items() if len(indices)}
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
