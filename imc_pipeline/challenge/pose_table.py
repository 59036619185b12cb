"""The tables of the challenge's later years on Kaggle: a cluster and a pose for each image."""

import csv
import io
import logging
import unicodedata
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from imc_pipeline.csv_files import read_rows
from imc_pipeline.engine.atomic import write_text
from imc_pipeline.errors import InputError, some
from imc_pipeline.text import FORMULA_STARTS

OUTLIERS = "outliers"
"""The cluster of the images that belong to no scene."""
SAMPLE_NAME, LABELS_NAME = "sample_submission.csv", "train_labels.csv"
THRESHOLDS_NAME = "train_thresholds.csv"
COLUMNS = ("dataset", "scene", "image", "rotation_matrix", "translation_vector")

Key = tuple[str, str]
"""A dataset, which is a folder of photos, and the name of a file in it."""

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Placed:
    cluster: str
    R: np.ndarray
    """(3, 3), world to camera; NaN if the image has no pose."""
    T: np.ndarray
    """(3,), likewise."""

    @property
    def is_posed(self) -> bool:
        return bool(np.isfinite(self.R).all() and np.isfinite(self.T).all())

    @property
    def is_broken(self) -> bool:
        """Neither a pose, nor the NaN throughout that stands for none."""
        return not self.is_posed and not (np.isnan(self.R).all() and np.isnan(self.T).all())

    @property
    def centre(self) -> np.ndarray:
        return -self.R.T @ self.T if self.is_posed else np.full(3, np.nan)


UNPLACED = Placed(OUTLIERS, np.full((3, 3), np.nan), np.full(3, np.nan))


def sample_ids(sample: Path, photos: Collection[Key]) -> dict[Key, str]:
    """The ids of the rows that Kaggle takes, in its order, with a word on any misfit."""
    ids: dict[Key, str] = {}
    for where, (name, dataset, image) in _rows(sample, ("image_id", "dataset", "image")):
        if (dataset, image) in ids:
            raise InputError(f"{where}: {image!r} of {dataset!r} is listed twice")
        ids[dataset, image] = name
    known, listed = set(map(_comparable, photos)), set(map(_comparable, ids))
    if not known & listed:
        theirs = some(["/".join(key) for key in ids]) or "nothing"
        raise InputError(
            f"{sample} lists none of the run's photos, so Kaggle would score no pose: it has "
            f"{theirs}, and the run has {some(['/'.join(key) for key in known])}"
        )
    if unlisted := [image for _, image in known - listed]:
        log.warning("left out, since %s lacks them: %s", sample, some(unlisted))
    if absent := {dataset for dataset, _ in listed - known}:
        log.warning("%s lists photos without results, as outliers, in %s", sample, some(absent))
    return ids


def write_poses(path: Path, poses: Mapping[Key, Placed], ids: Mapping[Key, str] | None) -> None:
    """A row for each of the `sample_ids`, or without a sample for each pose."""
    by_name = {_comparable(key): placed for key, placed in poses.items()}
    ids = ids or {key: "_".join(key) for key in poses}
    # The scorer compares names exactly, so they cannot be escaped.
    if risky := {name for key in ids for name in key if name.startswith(FORMULA_STARTS)}:
        log.warning(
            "import %s as text: a spreadsheet takes %s for formulas", path.name, some(risky)
        )
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["image_id", *COLUMNS])
    for (dataset, image), name in ids.items():
        placed = by_name.get(_comparable((dataset, image)), UNPLACED)
        numbers = (";".join(f"{x:.9f}" for x in part.flat) for part in (placed.R, placed.T))
        writer.writerow([name, dataset, placed.cluster, image, *numbers])
    write_text(path, text.getvalue())


def read_poses(path: Path) -> dict[Key, Placed]:
    """A submission or the labels, in the file's order."""
    poses = {}
    for where, cells in _rows(path, COLUMNS):
        dataset, cluster, image, rotation, translation = map(_composed, cells)
        if (dataset, image) in poses:
            raise InputError(f"{where}: {image!r} of {dataset!r} is listed twice")
        matrix, vector = _numbers(rotation, where, 9).reshape(3, 3), _numbers(translation, where, 3)
        poses[dataset, image] = Placed(cluster, matrix, vector)
    if not poses:
        raise InputError(f"{path} lists no images")
    return poses


def read_thresholds(path: Path) -> dict[tuple[str, str], np.ndarray]:
    """By dataset and scene, the distances within which a camera counts as registered, ascending."""
    thresholds = {}
    for where, cells in _rows(path, ("dataset", "scene", "thresholds")):
        dataset, scene, text = map(_composed, cells)
        if (dataset, scene) in thresholds:
            raise InputError(f"{where}: {scene!r} of {dataset!r} is listed twice")
        distances = np.sort(_numbers(text, where))
        if scene != OUTLIERS and not (np.isfinite(distances) & (distances >= 0)).all():
            raise InputError(f"{where}: thresholds are finite and at least 0, unlike {text[:60]!r}")
        thresholds[dataset, scene] = distances
    return thresholds


def _composed(name: str) -> str:
    """macOS stores an accent as two characters where other systems store one."""
    return unicodedata.normalize("NFC", name.strip())


def _comparable(key: Key) -> Key:
    return _composed(key[0]), _composed(key[1])


def _rows(path: Path, columns: Sequence[str]) -> Iterator[tuple[str, list[str]]]:
    """Each row's place, for messages, and its cells in `columns`."""
    for row in read_rows(path, columns):
        cells = [row.cells[name] for name in columns]
        if "" in cells:
            raise InputError(f"{row.where}: the {columns[cells.index('')]} is empty")
        yield row.where, cells


def _numbers(text: str, where: str, count: int | None = None) -> np.ndarray:
    try:
        numbers = np.array([float(word) for word in text.split(";")])
    except ValueError:
        raise InputError(f"{where}: expected numbers with ';' between, not {text[:60]!r}") from None
    if count not in (None, len(numbers)):
        raise InputError(f"{where}: expected {count} numbers, not {len(numbers)}")
    return numbers
