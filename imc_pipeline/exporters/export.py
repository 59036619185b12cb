"""A run's keypoints and matches in other tools' formats."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal

from imc_pipeline.challenge.belonging import locate
from imc_pipeline.challenge.submission import open_submission
from imc_pipeline.colmap.jobs import colmap_workers
from imc_pipeline.colmap.records import PLY_NAME, SPLATTING_MODEL, TRANSFORMS_NAME
from imc_pipeline.config.explain import suggest
from imc_pipeline.engine.atomic import new_output, remove_partials
from imc_pipeline.engine.digests import file_digest
from imc_pipeline.errors import InputError
from imc_pipeline.exporters.database import write_database
from imc_pipeline.exporters.hloc import write_hloc
from imc_pipeline.exporters.kaggle import write_submission
from imc_pipeline.exporters.poses import TABLE_NAME, export_poses
from imc_pipeline.exporters.splatting import LOADERS_CLOUD, write_data_sets
from imc_pipeline.photos.scenes import Scene
from imc_pipeline.photos.selection import Choice
from imc_pipeline.provenance.made_from import (
    RECORD_NAME,
    read_record,
    recorded_digests,
    write_record,
)
from imc_pipeline.provenance.video_frames import photos_of
from imc_pipeline.sfm.calibration.given import Sharing, scenes_and_cameras
from imc_pipeline.sfm.from_results import SceneResults
from imc_pipeline.sfm.matching import Matching
from imc_pipeline.sfm.reconstruct import Reconstructor

Format = Literal["hloc", "colmap", "kaggle", "splatting", "poses"]
# Not matches.h5, which would be taken for the challenge's if it were written beside a run.
FILES = {
    "hloc": ("features.h5", "hloc-matches.h5", "pairs.txt"),
    "colmap": ("database.db",),
    "kaggle": ("submission.csv",),
    "poses": (TABLE_NAME,),
    "splatting": (TRANSFORMS_NAME, "images", SPLATTING_MODEL, PLY_NAME),
}


def export(
    data: Path | str,
    results: Path | str,
    out: Path | str,
    to: Format,
    *,
    cameras: Sharing = "auto",
    intrinsics: Path | str | None = None,
    refine_intrinsics: bool = False,
    scenes: Choice = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> list[Path]:
    """Write each scene's features and multiview matches to `out/<dataset>/<scene>`, or for
    splatting its undistorted photos and model, or for Kaggle all poses to `out/submission.csv`.
    For the table of `poses`, `out` may also be a .csv file.

    Gives the files. Those of an earlier export are replaced, unless they have changed since: the
    other tool may have added to them.
    """
    if to not in FILES:
        raise InputError(f"unknown format {to!r}: {suggest(to, FILES)}")
    data = photos_of(data, results)
    chosen, camera_options = scenes_and_cameras(
        data, scenes, cameras, intrinsics, refine_intrinsics
    )
    if to == "hloc" and (camera_options.given or cameras not in ("auto", "each")):
        raise InputError("hloc's files hold no cameras: give its own camera options to hloc")
    with (
        open_submission(Path(results)) as submission,
        colmap_workers(workers, scheduler) as executor,
    ):
        reconstructor = Reconstructor(
            camera_options, executor, Matching(Path(data), camera_options, workers, scheduler)
        )
        if to == "kaggle":  # Its one table holds all the scenes.
            with _new_export(Path(out), to) as new:
                inputs, failures = write_submission(
                    new / FILES[to][0], submission, chosen, reconstructor
                )
                write_record(new, _record_name(to), inputs, camera_options.settings())
            if failures:
                raise InputError(
                    f"wrote {Path(out, FILES[to][0])}, but all photos of {len(failures)} "
                    f"dataset(s) are outliers in it, since they failed: {'; '.join(failures)}"
                )
            return [Path(out, FILES[to][0])]
        located = locate(submission, chosen)
        outputs = {Path(out, s.label): SceneResults(s, submission, f) for s, f in located}
        if to == "poses":
            return export_poses(Path(out), list(outputs.values()), reconstructor)
        for folder, one in outputs.items():
            if to == "splatting" and _holds_photos(folder, one.scene):
                raise InputError(f"{folder} holds the scene's own photos: choose another --out")
            _refuse_changed_files(folder, to)
        for folder, one in outputs.items():
            with _new_export(folder, to) as new:
                paths = [new / name for name in FILES[to]]
                if to == "splatting":
                    write_data_sets(new, one, reconstructor)
                elif to == "hloc":
                    write_hloc(one, *paths)
                else:
                    write_database(paths[0], one, reconstructor)
                write_record(
                    new, _record_name(to), one.labelled_inputs(), camera_options.settings()
                )
    return [folder / name for folder in outputs for name in FILES[to]]


@contextmanager
def _new_export(folder: Path, to: Format) -> Iterator[Path]:
    _refuse_changed_files(folder, to)
    earlier = _earlier_files(folder, to)
    known = recorded_digests(folder / _record_name(to))
    known |= {file_digest(folder / name) for name in earlier if name.endswith(LOADERS_CLOUD)}
    with new_output(folder / FILES[to][0], earlier, known=known) as new:
        yield new
        _refuse_changed_files(folder, to)


def _holds_photos(folder: Path, scene: Scene) -> bool:
    tops = [(folder / name).resolve() for name in FILES["splatting"]]
    return any(scene.photo_folder.resolve().is_relative_to(top) for top in tops)


def _record_name(to: Format) -> str:
    """Several formats may share a folder."""
    return f"{to}-{RECORD_NAME}"


def _earlier_files(folder: Path, to: Format) -> list[str]:
    """Those of a format whose files vary, as they lie in the folder now."""
    if to != "splatting":
        return []
    tops = [folder / name for name in (*FILES[to], "masks")] + sorted(folder.glob("model-[0-9]*"))
    paths = [path for top in tops for path in (top, *top.rglob("*")) if path.is_file()]
    return [path.relative_to(folder).as_posix() for path in paths]


def _refuse_changed_files(folder: Path, to: Format) -> None:
    remove_partials(folder)
    record = read_record(folder / _record_name(to))
    names = _earlier_files(folder, to) if to == "splatting" else FILES[to]
    for name in (name for name in names if (folder / name).exists()):
        if record and name.endswith(LOADERS_CLOUD):
            continue
        # What COLMAP adds to a database waits in a journal for as long as it is open.
        is_open = (folder / f"{name}-wal").exists()
        # Other files without a record are set aside, but `images/` may hold someone's photos.
        is_changed = not record.is_untouched(folder, name) if record else to == "splatting"
        if is_open or is_changed:
            raise InputError(
                f"{folder / name} exists already, and is not as an export left it; move it, or "
                "choose another --out"
            )
