"""One pair's inliers in a file, for other programs."""

from pathlib import Path
from typing import Any

import numpy as np

from imc_pipeline.engine.atomic import atomic_path
from imc_pipeline.errors import InputError
from imc_pipeline.pipeline.pair import MatchedPair

SUFFIXES = (".npz", ".csv")


def check_match_file(path: Path) -> None:
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"{path} must end in {' or '.join(SUFFIXES)}")


def save_matches(pair: MatchedPair, path: Path) -> None:
    """An .npz also holds F or the homography, if there is one."""
    (a, b), scores = pair.points, pair.inliers.scores
    with atomic_path(path) as partial, partial.open("wb") as file:
        if path.suffix.lower() == ".csv":
            table, header = np.column_stack([a, b, scores]), "x_a,y_a,x_b,y_b,score"
            np.savetxt(file, table, "%.3f", ",", header=header, comments="")
            return
        models = {"fundamental": pair.fundamental, "homography": pair.homography}
        found: dict[str, Any] = {name: one for name, one in models.items() if one is not None}
        np.savez(file, points_a=a, points_b=b, scores=scores, **found)
