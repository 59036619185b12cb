"""One pair's inliers in a file, for other programs."""

from pathlib import Path
from typing import Any

import numpy as np

from imc_pipeline.engine.atomic import atomic_path
from imc_pipeline.engine.ledger import check_replaceable
from imc_pipeline.errors import InputError
from imc_pipeline.pipeline.pair import MatchedPair

_HEADER = "x_a,y_a,x_b,y_b,score"
_MARKS = {".npz": b"points_a.npy", ".csv": _HEADER.encode()}
"""What each kind of file holds near its start."""


def check_match_file(path: Path) -> None:
    if path.suffix.lower() not in _MARKS:
        raise InputError(f"{path} must end in {' or '.join(_MARKS)}")
    check_replaceable(path, _MARKS[path.suffix.lower()])


def save_matches(pair: MatchedPair, path: Path) -> None:
    """An .npz also holds F or the homography, if there is one."""
    (a, b), scores = pair.points, pair.inliers.scores
    with atomic_path(path) as partial, partial.open("wb") as file:
        if path.suffix.lower() == ".csv":
            table = np.column_stack([a, b, scores])
            np.savetxt(file, table, "%.3f", ",", header=_HEADER, comments="")
            return
        models = {"fundamental": pair.fundamental, "homography": pair.homography}
        found: dict[str, Any] = {name: one for name, one in models.items() if one is not None}
        np.savez(file, points_a=a, points_b=b, scores=scores, **found)
