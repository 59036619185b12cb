"""A scene's keypoints and matches in the challenge's h5 files: written strictly, read tolerantly.

In memory, matches are (M, 2) indices under the pair (a, b) with a > b, and column 0 indexes a.
"""

import logging
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path

import numpy as np

from imc_pipeline.challenge.facts import STEREO_RUNS
from imc_pipeline.challenge.h5 import Arrays, create_h5
from imc_pipeline.config.schema import MAX_KEYPOINTS, Task
from imc_pipeline.errors import InputError
from imc_pipeline.photos.scenes import Pair, pair_key, split_key
from imc_pipeline.records import Features, Matches

STEREO_RUN_FILES = tuple(f"matches_stereo_{run}.h5" for run in range(STEREO_RUNS))
NO_MATCHES = np.zeros((0, 2), np.int32)
CHOSEN_PAIRS = "chosen_pairs"
"""The attribute of a match file that lacks the other pairs on purpose."""
OVERLAP = "overlap"
"""The attribute of a pair's matches that holds the probability that its photos overlap."""
_MAX_KEYPOINT_COLUMNS = 8
log = logging.getLogger(__name__)


def write_features(folder: Path, features: Iterable[tuple[str, Features]]) -> None:
    """Write keypoints.h5, descriptors.h5 and scores.h5, holding one image in memory at a time."""
    with (
        create_h5(folder / "keypoints.h5") as keypoints,
        create_h5(folder / "descriptors.h5") as descriptors,
        create_h5(folder / "scores.h5") as scores,
    ):
        for image, found in features:
            keypoints[image] = np.asarray(found.keypoints, np.float32)
            descriptors[image] = np.asarray(found.descriptors, np.float32)
            scores[image] = np.asarray(found.scores, np.float32)


def match_file_name(task: Task, run: int | None = None) -> str:
    return f"matches_{task}.h5" if run is None else f"matches_{task}_{run}.h5"


def write_matches(
    folder: Path,
    task: Task,
    matches: Iterable[tuple[Pair, np.ndarray | Matches]],
    run: int | None = None,
    chosen: bool = False,
) -> None:
    """Write a task's file from (M, 2) indices whose column 0 indexes the pair's first id.

    If the pairs are only the `chosen` ones, the file says so.
    """
    with create_h5(folder / match_file_name(task, run)) as file:
        if chosen:
            file.attrs[CHOSEN_PAIRS] = True
        for (a, b), found in matches:
            indices = found.indices if isinstance(found, Matches) else found
            rows = np.asarray(indices, np.int32).reshape(-1, 2).T
            file[pair_key(a, b)] = rows if a > b else rows[::-1]
            if isinstance(found, Matches) and len(found) and found.overlap is not None:
                file[pair_key(a, b)].attrs[OVERLAP] = found.overlap


def copy_with_all_pairs(arrays: Arrays, pairs: Iterable[Pair], path: Path) -> None:
    """A file of chosen pairs, with the others added without matches."""
    with create_h5(path) as file:
        for key in (pair_key(*pair) for pair in pairs):
            file[key] = arrays.get(key, NO_MATCHES.T)


def read_keypoints(arrays: Arrays, ids: Collection[str]) -> dict[str, np.ndarray]:
    """The (N, 2) float64 positions of each image. An image that the file lacks has none."""
    missing = [image for image in ids if image not in arrays]
    if missing:
        unknown = [key for key in arrays if key not in ids]
        if unknown or not arrays:
            found = f"has {unknown[0]!r}" if unknown else "is empty"
            raise InputError(
                f"{arrays.label} lacks the image {missing[0]!r} and {found}; "
                "its keys must be the scene's file names without their extensions"
            )
        log.warning("%s lacks %d image(s), such as %r", arrays.label, len(missing), missing[0])
    return {
        image: as_keypoints(arrays.get(image, np.zeros((0, 2))), f"{arrays.label}: {image!r}")
        for image in ids
    }


def as_keypoints(array: np.ndarray, label: str) -> np.ndarray:
    """(N, 2) float64 positions. Further columns, such as scale and angle, are dropped."""
    if array.size == 0:
        return np.zeros((0, 2))
    if array.ndim != 2 or not 2 <= array.shape[1] <= _MAX_KEYPOINT_COLUMNS:
        raise InputError(f"{label} has shape {array.shape}; keypoints are (N, 2)")
    if len(array) > MAX_KEYPOINTS:
        raise InputError(f"{label} has {len(array)} keypoints; the limit is {MAX_KEYPOINTS}")
    if not np.isfinite(array[:, :2]).all():
        raise InputError(f"{label} has keypoints that are NaN or infinite")
    return array[:, :2].astype(np.float64)


def read_matches(arrays: Arrays, keypoints: Mapping[str, np.ndarray]) -> dict[Pair, np.ndarray]:
    """The (M, 2) int32 matches of the pairs that the file holds, checked against the keypoints.

    Arrays may be (2, M) or (M, 2), of any numeric type. A key may name its images in either
    order; the first row or column indexes the image named first.
    """
    stored = arrays.load()
    matches: dict[Pair, np.ndarray] = {}
    unknown = []
    for key, indices in _one_match_a_row(stored, arrays.label).items():
        if (pair := split_key(key, keypoints)) is None:
            unknown.append(key)
            continue
        a, b = pair
        indices = as_indices(indices, pair, keypoints, f"{arrays.label}: {key!r}")
        if a < b:
            pair, indices = (b, a), indices[:, ::-1]
        if pair in matches and not np.array_equal(matches[pair], indices):
            raise InputError(f"{arrays.label} has different matches under '{a}-{b}' and '{b}-{a}'")
        matches[pair] = indices
    missing = len(keypoints) * (len(keypoints) - 1) // 2 - len(matches)
    if missing and not arrays.is_marked(CHOSEN_PAIRS):
        if unknown:
            raise InputError(
                f"{arrays.label} lacks {missing} pair(s) and has {unknown[0]!r}; "
                "its keys must be two of the scene's image ids joined by '-'"
            )
        log.warning("%s lacks %d pair(s), which count as unmatched", arrays.label, missing)
    return matches


def read_overlaps(arrays: Arrays, pairs: Iterable[Pair]) -> dict[Pair, float]:
    """The probability of an overlap, for those of the pairs whose matches come with one."""
    overlaps = {}
    for a, b in pairs:
        key = next(key for key in (f"{a}-{b}", f"{b}-{a}") if key in arrays)
        if (overlap := arrays.number_on(key, OVERLAP)) is None:
            continue
        if not 0 <= overlap <= 1:
            raise InputError(
                f"{arrays.label}: the {OVERLAP} of {key!r} is {overlap}, not a probability"
            )
        overlaps[a, b] = overlap
    return overlaps


def as_indices(
    indices: np.ndarray, pair: Pair, keypoints: Mapping[str, np.ndarray], label: str
) -> np.ndarray:
    """(M, 2) numbers as int32, provided that each is the index of a keypoint of its image."""
    if indices.dtype.kind == "b" or (
        indices.dtype.kind == "f" and (indices != np.floor(indices)).any()
    ):
        raise InputError(f"{label} holds values that are not whole numbers, so not indices")
    for image, column in zip(pair, indices.T, strict=True):
        count = len(keypoints[image])
        if len(outside := column[(column < 0) | (column >= count)]):
            raise InputError(
                f"{label} has the index {outside[0]}, but {image!r} has {count} keypoints"
            )
    return indices.astype(np.int32)


def _one_match_a_row(stored: Mapping[str, np.ndarray], label: str) -> dict[str, np.ndarray]:
    """Turn every array to (M, 2). One of (2, 2) is taken to lie as the file's others do."""
    shapes = {array.shape for array in stored.values() if array.ndim == 2 and array.size}
    wide = any(rows == 2 != columns for rows, columns in shapes)
    tall = any(columns == 2 != rows for rows, columns in shapes)
    turned = {}
    for key, array in stored.items():
        if array.size == 0 or array.shape == (2,):
            turned[key] = array.reshape(-1, 2)
        elif array.ndim != 2 or 2 not in array.shape:
            raise InputError(f"{label}: {key!r} has shape {array.shape}; matches are (2, M)")
        elif array.shape != (2, 2):
            turned[key] = array.T if len(array) == 2 else array
        elif wide and tall:
            raise InputError(f"{label} mixes (2, M) with (M, 2), so {key!r} can be read both ways")
        else:
            turned[key] = array if tall else array.T
    return turned
