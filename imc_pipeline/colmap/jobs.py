"""What a worker does with COLMAP.

On macOS, torch and pycolmap each bring an OpenMP library, and the second one to load aborts the
process. So pycolmap is imported only inside jobs, which run in workers of their own.
"""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from functools import wraps
from pathlib import Path
from typing import ParamSpec, TypeVar

import numpy as np

from imc_pipeline.colmap.records import ColmapImage, Database, Posed, SparseModel, TwoViewGeometry
from imc_pipeline.engine.executor import Executor, Failure, open_executor
from imc_pipeline.errors import InputError
from imc_pipeline.photos.scenes import Pair

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def colmap_workers(workers: int | None, scheduler: str | None) -> AbstractContextManager[Executor]:
    """An executor whose processes have never loaded torch."""
    return open_executor(workers, scheduler, apart=True)


def check_seed(seed: int) -> None:
    """COLMAP takes a 32-bit seed, and a negative one as "do not seed"."""
    if not 0 <= seed < 2**31:
        raise InputError(f"the seed must be from 0 to {2**31 - 1}, not {seed}")


def may_fail(job: Callable[Arguments, Result]) -> Callable[Arguments, Result | Failure]:
    """Let one of COLMAP's failed checks cost one item, as a crash does."""

    @wraps(job)
    def guarded(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result | Failure:
        try:
            return job(*args, **kwargs)
        except (ValueError, RuntimeError, IndexError) as error:
            return Failure(f"COLMAP stopped: {' '.join(str(error).split())}")

    return guarded


def exif_focal_length(photo: Path) -> float | None:
    from imc_pipeline.colmap.native.cameras import exif_focal_length

    return exif_focal_length(photo)


@may_fail
def verify_pair(
    job: tuple[Pair, ColmapImage, ColmapImage, np.ndarray], seed: int
) -> TwoViewGeometry:
    from imc_pipeline.colmap.native.two_view import verify_pair

    return verify_pair(*job[1:], seed)


@may_fail
def write_database(
    path: Path, content: Database, matches: Mapping[Pair, np.ndarray], photos: Path
) -> None:
    from imc_pipeline.colmap.native.database import write_database

    write_database(path, content, matches, photos)


def read_sparse(folder: Path) -> SparseModel:
    from imc_pipeline.colmap.native.model import as_sparse, read_model

    return as_sparse(read_model(folder))


def read_poses(folder: Path) -> dict[str, Posed]:
    from imc_pipeline.colmap.native.model import read_model
    from imc_pipeline.colmap.native.poses import poses_of

    return poses_of(read_model(folder))


def write_pinhole_scene(model: Path, images: Path, out: Path, seed: int) -> dict[str, str]:
    from imc_pipeline.colmap.native.undistort import write_pinhole_scene

    return write_pinhole_scene(model, images, out, seed)


def write_splatting(model: Path, images: Path, masks: Mapping[str, Path], out: Path) -> None:
    from imc_pipeline.colmap.native.splatting import write_splatting

    write_splatting(model, images, masks, out)


def write_tracks(model: Path, images: Path, out: Path) -> None:
    from imc_pipeline.colmap.native.tracks import write_tracks

    write_tracks(model, images, out)
