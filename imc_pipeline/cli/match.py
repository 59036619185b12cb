"""`imc match`."""

from pathlib import Path

from imc_pipeline.cli.options import (
    Device,
    Settings,
    check_file,
)


def match(
    a: Path,
    b: Path,
    /,
    *,
    out: Path = Path("matches.png"),
    settings: Settings = Settings(),
    device: Device = "cpu",
) -> None:
    """Match two photos, and draw the inliers and the anchors.

    Parameters
    ----------
    a
        The first photo.
    b
        The second.
    out
        The picture to write: a PNG or a JPEG.
    """
    from imc_pipeline.engine.process import keep_freed_memory
    from imc_pipeline.errors import InputError
    from imc_pipeline.pipeline.pair import match
    from imc_pipeline.report.pictures import draw_pair, picture_format

    if out.resolve() in (a.resolve(), b.resolve()):
        raise InputError(f"--out would replace the photo {out}")
    check_file("--out", out)
    picture_format(out)
    keep_freed_memory()
    pair = match(a, b, settings.load(), device=device)
    draw_pair(pair, out)
    print(
        f"{len(pair.anchors)} anchors, {len(pair.tentative)} matches, {len(pair.inliers)} inliers"
    )
    print(f"Wrote {out}")
