"""What COLMAP does as it imports photos and raw matches, spread over an executor."""

from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path

import numpy as np

from imc_pipeline.colmap import jobs
from imc_pipeline.colmap.records import MIN_MATCHES, ColmapImage, Database
from imc_pipeline.engine.executor import Executor, Failure
from imc_pipeline.errors import InputError
from imc_pipeline.photos.images import read_header
from imc_pipeline.photos.scenes import Pair


def exif_focal_lengths(photos: Iterable[Path], executor: Executor, label: str) -> dict[Path, float]:
    """In pixels, of the photos whose EXIF tells it."""
    found, tagged = {}, [photo for photo in photos if read_header(photo).has_focal_length]
    for photo, length in executor.map(jobs.exif_focal_length, tagged, f"{label}: cameras"):
        if isinstance(length, Failure):
            raise InputError(f"COLMAP cannot read {photo}: {length.reason}")
        if length:
            found[photo] = length
    return found


def verify_pairs(
    images: Mapping[str, ColmapImage],
    matches: Mapping[Pair, np.ndarray],
    executor: Executor,
    seed: int,
    label: str,
) -> tuple[Database, dict[Pair, str]]:
    """The geometries of (M, 2) raw matches, and the cause for each pair that COLMAP crashed on."""
    pairs = [
        ((a, b), images[a], images[b], indices)
        for (a, b), indices in matches.items()
        if len(indices) >= MIN_MATCHES
    ]
    geometries, crashes = {}, {}
    work = partial(jobs.verify_pair, seed=seed)
    for (pair, *_), result in executor.map(work, pairs, f"{label}: COLMAP pairs"):
        if isinstance(result, Failure):
            crashes[pair] = result.reason
        else:
            geometries[pair] = result
    # Sorted, so that a model does not depend on which worker finished first.
    return Database(dict(sorted(images.items())), dict(sorted(geometries.items()))), crashes
