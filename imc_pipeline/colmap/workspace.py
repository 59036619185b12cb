"""Reading COLMAP's models and depth maps as plain arrays, in any process."""

import re
from functools import partial
from pathlib import Path

import numpy as np

from imc_pipeline.colmap import jobs
from imc_pipeline.colmap.records import Posed, SparseModel
from imc_pipeline.engine.executor import call_apart
from imc_pipeline.errors import InputError


def read_sparse_model(folder: Path) -> SparseModel:
    """The cameras, tracks and points of the model in a folder, or in its `0` or `sparse`."""
    return call_apart(partial(jobs.read_sparse, folder), f"reading the model in {folder}")


def read_model_poses(folder: Path) -> dict[str, Posed]:
    """The poses and cameras of such a model, by its images' names."""
    return call_apart(partial(jobs.read_poses, folder), f"reading the model in {folder}")


def read_colmap_depth(path: Path) -> np.ndarray:
    """The (H, W) float32 depth of a .geometric.bin or .photometric.bin; 0 where it is unknown."""
    content = path.read_bytes()
    header = re.match(rb"(\d{1,6})&(\d{1,6})&1&", content)
    if not header or len(content) - header.end() != 4 * int(header[1]) * int(header[2]):
        raise InputError(f"{path} is not a COLMAP depth map, or is truncated")
    depth = np.frombuffer(content, "<f4", offset=header.end()).reshape(-1, int(header[1]))
    return np.where(np.isfinite(depth) & (depth > 0), depth, np.float32(0))
