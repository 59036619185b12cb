"""`imc match`."""

from pathlib import Path

from imc_pipeline.cli.options import ConfigFile, Device, Keypoints, Overrides, Preset


def match(
    a: Path,
    b: Path,
    /,
    *,
    out: Path = Path("matches.png"),
    preset: Preset = "a2b",
    config: ConfigFile = None,
    overrides: Overrides = (),
    keypoints: Keypoints = None,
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
    from imc_pipeline.config.load import load_config
    from imc_pipeline.engine.process import keep_freed_memory
    from imc_pipeline.errors import InputError
    from imc_pipeline.pipeline.pair import match
    from imc_pipeline.report.pictures import draw_pair

    if out.resolve() in (a.resolve(), b.resolve()):
        raise InputError(f"--out would replace the photo {out}")
    keep_freed_memory()
    pair = match(a, b, load_config(preset, config, overrides, keypoints), device=device)
    draw_pair(pair, out)
    print(
        f"{len(pair.anchors)} anchors, {len(pair.tentative)} matches, {len(pair.inliers)} inliers"
    )
    print(f"Wrote {out}")
