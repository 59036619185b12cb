"""`imc export`."""

from pathlib import Path
from typing import Literal

from imc_pipeline.cli.options import (
    Lenses,
    Processes,
    Scenes,
    check_file,
    check_folder,
)


def export(
    data: Path,
    results: Path,
    /,
    *,
    to: Literal["hloc", "colmap", "kaggle", "splatting", "poses"],
    out: Path,
    lenses: Lenses = Lenses(),
    scenes: Scenes = None,
    processes: Processes = Processes(),
) -> None:
    """Write the matches for hloc or COLMAP, or the models for Kaggle, splatting or as poses.

    Parameters
    ----------
    data
        A root of datasets, a dataset, a scene or any folder of photos.
    results
        The output of `imc run`, or anyone's submission: a folder or a zip.
    to
        The format. splatting is undistorted photos with pinhole cameras, also for nerfstudio.
    out
        Where <dataset>/<scene>/ is written, or Kaggle's submission.csv. Poses may go to a .csv.
    """
    from imc_pipeline.exporters.export import export

    (check_file if to == "poses" and out.suffix.lower() == ".csv" else check_folder)("--out", out)
    for path in export(data, results, out, to, scenes=scenes, **vars(lenses), **vars(processes)):
        print(f"Wrote {path}")
