"""What a worker does with COLMAP for localisation."""

from pathlib import Path

import numpy as np

from imc_pipeline.colmap.jobs import may_fail
from imc_pipeline.colmap.records import Posed
from imc_pipeline.localisation.records import Placed, Query, Refusal


def read_observations(folder: Path) -> dict[str, tuple[Posed, np.ndarray, np.ndarray]]:
    """By name, each photo of a model with its (M, 2) observed pixels and their (M, 3) points."""
    from imc_pipeline.colmap.native.model import read_model
    from imc_pipeline.colmap.native.poses import observations_of, poses_of

    model = read_model(folder)
    seen = observations_of(model)
    return {name: (posed, *seen[name]) for name, posed in poses_of(model).items()}


@may_fail
def place(query: Query, seed: int) -> Placed | Refusal:
    from imc_pipeline.localisation.pose import place

    return place(query, seed)
