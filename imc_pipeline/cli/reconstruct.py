"""`imc reconstruct`."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from imc_pipeline.cli.options import (
    Processes,
    Scenes,
    check_folder,
)

if TYPE_CHECKING:
    from imc_pipeline.colmap.reconstruct import SceneModel


def reconstruct(
    data: Path,
    results: Path,
    /,
    *,
    out: Path | None = None,
    seed: int = 0,
    scenes: Scenes = None,
    processes: Processes = Processes(),
) -> int:
    """Build a COLMAP model and a PLY of each whole scene.

    Parameters
    ----------
    data
        A root of datasets, a dataset, a scene or any folder of photos.
    results
        The output of `imc run`, or anyone's submission: a folder or a zip.
    out
        Where <dataset>/<scene>/colmap is written; by default, in RESULTS.
    seed
        The seed of COLMAP's random choices.
    """
    from imc_pipeline.colmap.reconstruct import reconstruct

    if out is not None:
        check_folder("--out", out)
    models = reconstruct(data, results, out, seed=seed, scenes=scenes, **vars(processes))
    print_models(models)
    return 0 if any(model.folder for model in models) else 1


def print_models(models: Iterable["SceneModel"]) -> None:
    for model in models:
        if model.folder:
            print(
                f"{model.scene.label}: registered {len(model.registered)} of "
                f"{len(model.scene.images)} images, {model.points} points, "
                f"{model.reprojection_error:.2f} px reprojection error, in {model.folder}"
            )
        for name, cause in model.failures.items():
            print(f"{model.scene.label}: {name} failed: {cause}")
