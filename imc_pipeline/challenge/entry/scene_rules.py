"""The format's rules for one scene's files, applied to every array."""

from collections.abc import Callable, Collection
from pathlib import PurePosixPath

import numpy as np

from imc_pipeline.challenge.belonging import misfits
from imc_pipeline.challenge.entry.findings import Findings
from imc_pipeline.challenge.facts import KEYPOINT_CATEGORIES
from imc_pipeline.challenge.results import STEREO_RUN_FILES, as_indices
from imc_pipeline.challenge.submission import Submission
from imc_pipeline.errors import InputError, some
from imc_pipeline.photos.scenes import Scene, pair_key, split_key

DESCRIPTOR_LENGTHS = range(64, 2049)
MAX_DESCRIPTOR_BYTES = 8192
MAX_BYTES_WITHOUT_MATCHES = 512
_MATCH_FILE_SETS: tuple[set[str], ...] = (
    set(),
    {"matches.h5"},
    {"matches_multiview.h5", "matches_stereo.h5"},
    {"matches_multiview.h5", "matches_stereo_0.h5"},
    {"matches_multiview.h5", *STEREO_RUN_FILES},
)
ONE_STEREO_RUN = (
    "the organisers' validator refuses three stereo runs, though their import takes them"
)
_SHOWN_FAULTS = 3
Rule = Callable[[str, np.ndarray, str], None]
"""Takes an array's key, its values and its name in messages; raises `InputError` on a fault."""


class SceneCheck:
    def __init__(
        self, submission: Submission, scene: Scene, folder: PurePosixPath, findings: Findings
    ) -> None:
        self.submission, self.scene, self.folder = submission, scene, folder
        self.findings = findings
        self.files = {name.name for name in submission.files if name.parent == folder}
        self.match_files = {name for name in self.files if name.startswith("match")}
        self._keypoints: dict[str, np.ndarray] = {}
        self._placed: dict[str, np.ndarray] = {}
        self._descriptor: tuple[np.dtype, int] | None = None
        self._doubts: dict[str, set[str]] = {}

    def run(self) -> None:
        self._apply("keypoints.h5", self.scene.images, self._keypoint_rule)
        with self.findings.noting():
            doubts = misfits(self.scene, self._placed)
            self.findings.warnings += [f"{self.folder}: {doubt}" for doubt in doubts]
        if "descriptors.h5" in self.files:
            self._apply("descriptors.h5", self.scene.images, self._descriptor_rule)
        elif not self.match_files:
            self.findings.errors.append(f"{self.folder} has neither matches nor descriptors.h5")
        for name in sorted(self.files & {"scores.h5", "scales.h5", "orientations.h5"}):
            self._apply(name, self.scene.images, self._value_rule)
        if self.match_files not in _MATCH_FILE_SETS:
            self.findings.errors.append(
                f"{self.folder} has {some(self.match_files)}; its files that start with 'match' "
                "must be matches.h5 alone, or matches_multiview.h5 with matches_stereo.h5 or "
                "with all three of its runs"
            )
        elif self.match_files >= set(STEREO_RUN_FILES):
            self.findings.warnings.append(f"{self.folder}: {ONE_STEREO_RUN}")
        keys = {pair_key(*pair) for pair in self.scene.pairs()}
        for name in sorted(self.match_files & set().union(*_MATCH_FILE_SETS)):
            self._apply(name, keys, self._match_rule)
        for doubt, names in self._doubts.items():
            self.findings.warnings.append(f"{self.folder}: {doubt}: {some(names)}")

    def _apply(self, name: str, keys: Collection[str], rule: Rule) -> None:
        where, errors, faults = self.folder / name, self.findings.errors, Findings()
        with self.findings.noting(), self.submission.arrays(where) as arrays:
            if missing := [key for key in keys if key not in arrays]:
                errors.append(f"{where} lacks {some(missing)}")
            if extra := [key for key in arrays if key not in keys]:
                backwards = split_key(extra[0], self.scene.images) and name in self.match_files
                hint = "; the greater id comes first" if backwards else ""
                errors.append(f"{where} should not have {some(extra)}{hint}")
            for key in filter(keys.__contains__, arrays):
                with faults.noting():
                    rule(key, arrays[key], f"{where}: {key!r}")
        errors += faults.errors[:_SHOWN_FAULTS]
        if len(faults.errors) > _SHOWN_FAULTS:
            errors.append(f"{where}: {len(faults.errors) - _SHOWN_FAULTS} more arrays have faults")

    def _keypoint_rule(self, image: str, points: np.ndarray, label: str) -> None:
        if points.ndim != 2 or points.shape[1] != 2 or points.dtype.kind != "f":
            raise InputError(f"{label} is {_kind(points)}; keypoints are (N, 2) floats")
        self._keypoints[image] = points
        self.findings.most_keypoints = max(self.findings.most_keypoints, len(points))
        if len(points) > (most := KEYPOINT_CATEGORIES[-1]):
            raise InputError(f"{label} has {len(points)} keypoints; the challenge allows {most}")
        _require_finite(points, label)
        self._placed[image] = points

    def _descriptor_rule(self, image: str, rows: np.ndarray, label: str) -> None:
        if rows.ndim != 2 or rows.shape[1] not in DESCRIPTOR_LENGTHS:
            raise InputError(f"{label} is {_kind(rows)}; descriptors are (N, 64 to 2048)")
        self._value_rule(image, rows[:, 0], label)
        _require_finite(rows, label)
        self._descriptor = self._descriptor or (rows.dtype, rows.shape[1])
        if self._descriptor != (rows.dtype, rows.shape[1]):
            raise InputError(f"{label} is {_kind(rows)}, unlike the descriptors before it")
        if not len(rows) and image == min(self.scene.images):
            raise InputError(f"{label} is empty, and the benchmark reads the first image's row 0")
        size = rows.shape[1] * rows.itemsize
        if size > (most := MAX_DESCRIPTOR_BYTES if self.match_files else MAX_BYTES_WITHOUT_MATCHES):
            unless = "" if self.match_files else " without custom matches"
            raise InputError(f"{label} has {size} bytes a row; the limit{unless} is {most}")

    def _value_rule(self, image: str, values: np.ndarray, label: str) -> None:
        if values.ndim != 1:
            raise InputError(f"{label} is {_kind(values)}; it must have the shape (N,)")
        if len(values) != (count := len(self._keypoints.get(image, values))):
            raise InputError(f"{label} has {len(values)} rows for {count} keypoints")
        _require_finite(values, label)

    def _match_rule(self, key: str, indices: np.ndarray, label: str) -> None:
        integers = indices.dtype.kind in "iu" or not indices.size
        if indices.ndim != 2 or len(indices) != 2 or not integers:
            raise InputError(f"{label} is {_kind(indices)}; matches are (2, M) integers")
        if pair := split_key(key, self._keypoints):
            rows = as_indices(indices.T, pair, self._keypoints, label).astype(np.int64)
            if len(np.unique(rows[:, 0] << 32 | rows[:, 1])) < len(rows):
                self._doubt("a match is listed twice", key)

    def _doubt(self, doubt: str, name: str) -> None:
        self._doubts.setdefault(doubt, set()).add(name)


def _kind(array: np.ndarray) -> str:
    return f"{array.shape} {array.dtype}"


def _require_finite(array: np.ndarray, label: str) -> None:
    if not np.isfinite(array).all():
        raise InputError(f"{label} holds NaN or infinity")
