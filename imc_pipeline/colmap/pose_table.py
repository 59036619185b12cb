"""The table of poses that people exchange: a row for each photo, from world to camera."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from imc_pipeline.colmap.model_folder import MODEL_FOLDER
from imc_pipeline.colmap.records import ColmapCamera, Posed
from imc_pipeline.csv_files import Row, read_numbers, read_rows, write_csv
from imc_pipeline.engine.ledger import check_replaceable
from imc_pipeline.errors import InputError

POSE = ("qw", "qx", "qy", "qz", "tx", "ty", "tz")
CENTRE = ("x", "y", "z")
COLUMNS = ("image", *POSE, *CENTRE, "camera", "width", "height", "inliers", "model", "reason")
UNIT_SLACK = 0.02
"""A quaternion that a spreadsheet has rounded to two decimals has a length this near to 1."""


@dataclass(frozen=True)
class PoseTable:
    """Photos are named by their paths within their folder."""

    poses: Mapping[str, Posed]
    reasons: Mapping[str, str] = field(default_factory=dict)
    """Why each of the other photos has no pose."""
    model: str = MODEL_FOLDER
    """The folder of the model in whose frame the poses are."""


def check_table_file(path: Path) -> None:
    """A table with other columns is a user's own, such as their ground truth."""
    check_replaceable(path, ",".join(COLUMNS).encode())


def write_pose_table(path: Path, table: PoseTable) -> None:
    rows = {name: _cells(posed) | {"model": table.model} for name, posed in table.poses.items()}
    rows |= {name: {"reason": str(reason)} for name, reason in table.reasons.items()}
    empty = dict.fromkeys(COLUMNS, "")
    write_csv(path, (empty | {"image": name} | rows[name] for name in sorted(rows)))


def read_pose_table(path: Path) -> PoseTable:
    """Without its cameras."""
    poses, reasons, model = {}, {}, MODEL_FOLDER
    for row, posed in read_pose_rows(path):
        if posed:
            inliers, model = row.cells.get("inliers", ""), row.cells.get("model") or model
            poses[row.text("image")] = replace(
                posed, inliers=int(inliers) if inliers.isdecimal() else None
            )
        else:
            reasons[row.text("image")] = row.cells.get("reason", "")
    return PoseTable(poses, reasons, model)


def read_pose_rows(path: Path) -> list[tuple[Row, Posed | None]]:
    """Each row with its pose, if it has one. The camera stays a cell of the row."""
    rows, poses = read_rows(path, ("image", *POSE)), {}
    for row, numbers in read_numbers(rows, POSE):
        if abs((length := np.linalg.norm(numbers[:4])) - 1) > UNIT_SLACK:
            raise InputError(f"{row.where}: the quaternion's length is {length:.4g}, and must be 1")
        poses[row.where] = Posed(Rotation.from_quat(numbers[[1, 2, 3, 0]]).as_matrix(), numbers[4:])
    return [(row, poses.get(row.where)) for row in rows]


def _cells(posed: Posed) -> dict[str, object]:
    quaternion = Rotation.from_matrix(posed.R).as_quat(canonical=True)[[3, 0, 1, 2]]
    numbers = np.concatenate([quaternion, posed.T, posed.centre]).tolist()
    cells = dict(zip((*POSE, *CENTRE), numbers, strict=True))
    return (
        cells | (_camera_cells(posed.camera) if posed.camera else {}) | {"inliers": posed.inliers}
    )


def _camera_cells(camera: ColmapCamera) -> dict[str, object]:
    """The camera is written as `--intrinsics` takes it."""
    text = " ".join([camera.model, *(repr(float(value)) for value in camera.parameters)])
    return {"camera": text, "width": camera.size[0], "height": camera.size[1]}
