"""`imc localize`."""

from pathlib import Path

from imc_pipeline.cli.options import Changes, Execution, Scenes, check_file
from imc_pipeline.errors import some


def localize(
    data: Path,
    results: Path,
    queries: Path,
    /,
    *,
    out: Path = Path("poses.csv"),
    intrinsics: str | None = None,
    model: str = "colmap",
    retrieve: int | None = None,
    preset: str | None = None,
    changes: Changes = Changes(),
    scenes: Scenes = None,
    execution: Execution = Execution(),
) -> None:
    """Find the poses of new photos in a model, which stays as it is.

    Parameters
    ----------
    data
        The photos that the model was built from, or the video.
    results
        The output of `imc reconstruct`.
    queries
        A new photo, or a folder of them.
    out
        The table to write: image,qw,qx,qy,qz,tx,ty,tz from world to camera, and further columns.
    intrinsics
        The queries' known intrinsics, as in "PINHOLE fx fy cx cy", or a file with a name before
        each such line. Otherwise the focal length is EXIF's, or is estimated.
    model
        Which of the scene's models, as in colmap-2.
    retrieve
        Match each query with this many of the model's photos; by default, 10.
    preset
        With this, --config or --set, the settings are as for `imc run`. Without, they are those
        of the model's own run.
    """
    from imc_pipeline.config.load import DEFAULT_PRESET
    from imc_pipeline.localisation.localize import localize
    from imc_pipeline.localisation.options import RETRIEVED

    check_file("--out", out)
    found = localize(
        data,
        results,
        queries,
        out,
        intrinsics=intrinsics,
        model=model,
        retrieve=RETRIEVED if retrieve is None else retrieve,
        config=changes.over(preset or DEFAULT_PRESET) if preset or changes != Changes() else None,
        scenes=scenes,
        **vars(execution),
    )
    for reason in dict.fromkeys(one.reason for one in found.values() if one.reason):
        print(
            f"No pose for {some([n for n, one in found.items() if one.reason == reason])}: {reason}"
        )
    placed = sum(not one.reason for one in found.values())
    print(f"Placed {placed} of {len(found)} photos, and wrote {out}")
    if placed:
        print("`imc report` shows them in the model, with that table as --queries")
