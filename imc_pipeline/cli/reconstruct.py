"""`imc reconstruct`."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from imc_pipeline.cli.options import (
    Device,
    Lenses,
    Processes,
    Scenes,
    check_folder,
)

if TYPE_CHECKING:
    from imc_pipeline.sfm.reconstruct import SceneModel

MOST_NAMED = 8
"""A line names so many photos of a group. The verdict's file has them all."""


def reconstruct(
    data: Path,
    results: Path,
    /,
    *,
    out: Path | None = None,
    poses: Path | None = None,
    positions: Path | None = None,
    seed: int = 0,
    device: Device = "cpu",
    lenses: Lenses = Lenses(),
    scenes: Scenes = None,
    processes: Processes = Processes(),
) -> int:
    """Build a COLMAP model and a PLY point cloud for each connected group of a scene's photos.

    Parameters
    ----------
    data
        A root of datasets, a dataset, a scene, any folder of photos, or a video.
    results
        The output of `imc run`, or anyone's submission: a folder or a zip. If it holds no
        matches of these photos yet, they are made there first.
    out
        Where <dataset>/<scene>/colmap is written; by default, in RESULTS.
    poses
        Known poses, which stay fixed: a COLMAP model, or a CSV with the columns
        image,qw,qx,qy,qz,tx,ty,tz, from world to camera. Other photos are registered.
    positions
        Measured camera positions, which give the model its frame in place of GPS: a CSV with the
        columns image,x,y,z in metres, or image,latitude,longitude,altitude.
    seed
        The seed of COLMAP's random choices.
    """
    from imc_pipeline.sfm.reconstruct import reconstruct

    if out is not None:
        check_folder("--out", out)
    models = reconstruct(
        data,
        results,
        out,
        poses=poses,
        positions=positions,
        seed=seed,
        device=device,
        scenes=scenes,
        **vars(lenses),
        **vars(processes),
    )
    print_models(models)
    # A scene that merely has no model says why its photos are left out.
    has_crashed = any(not model.folder and not model.left_out for model in models)
    return 0 if any(model.folder for model in models) and not has_crashed else 1


def print_models(models: Iterable["SceneModel"]) -> None:
    for model in models:
        for line in _lines(model):
            print(f"{model.scene.label}: {line}")


def _lines(model: "SceneModel") -> Iterator[str]:
    from imc_pipeline.colmap.model_folder import VERDICT_NAME

    scene, verdict = model.scene, model.verdict

    def named(photos: list[str], most: int | None = MOST_NAMED) -> str:
        more = len(photos) - len(photos[:most])
        return ", ".join(map(scene.file_name, photos[:most])) + f" and {more} more" * bool(more)

    for one in (model, *model.others) if model.folder else ():
        yield (
            f"registered {len(one.registered)} of {len(scene.images)} images, {one.points} points, "
            f"{one.reprojection_error:.2f} px reprojection error, in {one.folder}"
        )
    for split in verdict.splits:
        yield f"kept {named(split.second)} apart from {len(split.first)} others: {split.reason}"
    yield from verdict.notes
    for name, cause in model.failures.items():
        yield f"{name} failed: {cause}"
    for cause in dict.fromkeys(model.left_out.values()) if model.folder else ():
        photos = [image for image, own in model.left_out.items() if own == cause]
        yield f"left out {named(photos, None)}: {cause}"
    if model.folder:
        yield f"verdict in {model.folder.with_name(VERDICT_NAME)}"
