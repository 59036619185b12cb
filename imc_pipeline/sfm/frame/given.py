"""What is known of a scene's frame before it is mapped."""

import logging
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from imc_pipeline.colmap.model_folder import MODEL_FOLDER, VERDICT_NAME
from imc_pipeline.colmap.pose_table import CENTRE, read_pose_rows
from imc_pipeline.colmap.records import ColmapCamera, Posed
from imc_pipeline.colmap.workspace import read_model_poses
from imc_pipeline.csv_files import Row, read_numbers, read_rows
from imc_pipeline.engine.atomic import OUTDATED
from imc_pipeline.engine.digests import digest
from imc_pipeline.errors import InputError, some
from imc_pipeline.photos.images import read_header
from imc_pipeline.photos.pair_list import photo_finder
from imc_pipeline.photos.scenes import Scene
from imc_pipeline.sfm.calibration.given import parse_intrinsics
from imc_pipeline.sfm.frame import options
from imc_pipeline.sfm.verdict.record import Frame, read_verdict

GEODETIC = ("latitude", "longitude", "altitude")
AXES = (CENTRE, ("east", "north", "up"), GEODETIC)

Value = TypeVar("Value")
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Positions:
    """Where cameras stood, by the photos' ids."""

    points: Mapping[str, tuple[float, ...]]
    is_geodetic: bool
    """Whether they are latitudes, longitudes and altitudes, and not metres along three axes."""


@dataclass(frozen=True)
class Framing:
    poses: Mapping[str, Posed] = field(default_factory=dict)
    """By the photos' ids. They stay as they are."""
    positions: Positions | None = None
    earlier: Mapping[Path, Frame | None] = field(default_factory=dict)
    """The folders of the scene's last models, and what their verdict says of their frames."""

    def settings(self) -> dict[str, Any]:
        """For the record of an output. Digests, since a position may be private."""
        poses = {photo: [*posed.R.flat, *posed.T] for photo, posed in self.poses.items()}
        given = {"poses": poses, "positions": self.positions and self.positions.points}
        return {name: digest(values) for name, values in given.items() if values}


def given_framing(
    scenes: list[Scene], poses: Path | str | None, positions: Path | str | None
) -> Framing:
    if poses is not None and positions is not None:
        raise InputError("known poses fix the frame already: give --poses or --positions")
    if len(scenes) > 1 and (poses, positions) != (None, None):
        raise InputError("--poses and --positions are for one scene: choose it with --scenes")
    return Framing(
        {} if poses is None else read_known_poses(Path(poses), scenes[0]),
        None if positions is None else read_positions(Path(positions), scenes[0]),
    )


def read_known_poses(path: Path, scene: Scene) -> dict[str, Posed]:
    """From a table, or from a COLMAP model's folder or any of its files."""
    model = (
        path.parent if re.fullmatch(r"(cameras|images|points3D)\.(bin|txt)", path.name) else path
    )
    if model.is_dir():
        listed = [(str(path), name, posed) for name, posed in read_model_poses(model).items()]
    else:
        rows = read_pose_rows(path)
        listed = [(r.where, r.text("image"), replace(p, camera=_camera(r))) for r, p in rows if p]
    poses = _by_photo(path, listed, scene, "poses", fewest=2)
    for photo, posed in poses.items():
        if posed.camera and posed.camera.size != (size := read_header(scene.images[photo]).size):
            raise InputError(
                f"{scene.images[photo]} is {size[0]} x {size[1]} pixels, but its camera in {path} "
                f"is {posed.camera.size[0]} x {posed.camera.size[1]}"
            )
    return poses


def read_positions(path: Path, scene: Scene) -> Positions:
    rows = read_rows(path, *(("image", *axes) for axes in AXES))
    axes = next(axes for axes in AXES if all(row.cells.keys() >= set(axes) for row in rows))
    listed = []
    for row, point in read_numbers(rows, axes):
        if axes == GEODETIC and (abs(point[:2]) > (90, 180)).any():
            raise InputError(f"{row.where}: a latitude is at most 90 degrees, and a longitude 180")
        listed.append((row.where, row.text("image"), tuple(point.tolist())))
    points = _by_photo(path, listed, scene, "positions", options.FEWEST_POSITIONS)
    return Positions(points, axes == GEODETIC)


def gps_positions(scene: Scene, photos: Iterable[str]) -> Positions:
    """A receiver without a fix writes a latitude and a longitude of zero."""
    fixes = {photo: read_header(scene.images[photo]).gps for photo in photos}
    return Positions({photo: fix for photo, fix in fixes.items() if fix and any(fix[:2])}, True)


def earlier_models(scene_folder: Path) -> dict[Path, Frame | None]:
    """Those in a scene's folder, or else the last that a run has set aside."""
    keystones = [
        path
        for path in scene_folder.glob(f"{MODEL_FOLDER}*/images.*")
        if re.fullmatch(rf"{MODEL_FOLDER}({OUTDATED}(-\d+)?)?", path.parent.name)
    ]
    if not keystones:
        return {}
    last = max(keystones, key=lambda path: (path.parent.name == MODEL_FOLDER, path.stat().st_mtime))
    ending, verdict = last.parent.name.removeprefix(MODEL_FOLDER), None
    with suppress(InputError):
        verdict = read_verdict(scene_folder, Path(VERDICT_NAME).stem + f"{ending}.json")
    frames = {model.folder: model.frame for model in verdict.models} if verdict else {}
    return {scene_folder / (name + ending): frames.get(name) for name in frames or [MODEL_FOLDER]}


def _camera(row: Row) -> ColmapCamera | None:
    """If the row has one as `export` writes it. In other tables, that column may hold a name."""
    if not all(row.cells.get(column) for column in ("camera", "width", "height")):
        return None
    ((_, size),) = read_numbers([row], ("width", "height"))
    width, height = map(int, size)
    if row.cells["camera"].startswith("EQUIRECTANGULAR"):
        return ColmapCamera(0, "EQUIRECTANGULAR", (width, height), width / (2 * np.pi), True)
    _, given = parse_intrinsics(row.cells["camera"], f"{row.where}:")
    if not given.parameters:
        return None
    return ColmapCamera(
        0, given.model, (width, height), given.parameters[0], True, given.parameters
    )


def _by_photo(
    path: Path, listed: Iterable[tuple[str, str, Value]], scene: Scene, kind: str, fewest: int
) -> dict[str, Value]:
    """`listed` has each value after its place in the file and its photo's name."""
    find, values, unknown = photo_finder(scene), {}, []
    for where, name, value in listed:
        if (photo := find(name)) is None:
            unknown.append(name)
        elif photo in values:
            raise InputError(f"{where}: {scene.file_name(photo)!r} is listed twice")
        else:
            values[photo] = value
    lacking = f"{scene.photo_folder} lacks {some(unknown)}"
    if len(values) < fewest:
        raise InputError(
            f"{path} has {kind} for {len(values)} of the photos, and {fewest} are needed"
            + f": {lacking}" * bool(unknown)
        )
    if unknown:
        log.warning("ignored some %s of %s, since %s", kind, path, lacking)
    return values
