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
    save: Path | None = None,
    homography: bool = False,
    run: Path | None = None,
    settings: Settings = Settings(),
    device: Device = "cpu",
) -> None:
    """Match two photos, draw the inliers and the anchors, and print the pose.

    Parameters
    ----------
    a
        The first photo.
    b
        The second photo.
    out
        The picture to write: a PNG or a JPEG.
    save
        Also write the inliers to this .npz or .csv.
    homography
        Verify by a homography: for a planar scene or a camera that only rotated.
    run
        Take the pair from this output of `imc run`, and do not match again.
    """
    from imc_pipeline.engine.process import keep_freed_memory
    from imc_pipeline.errors import InputError
    from imc_pipeline.geometry.epipolar import FEW_INLIERS
    from imc_pipeline.pipeline.advice import turn_hint
    from imc_pipeline.pipeline.finished_pair import finished_pair
    from imc_pipeline.pipeline.pair import check_picture_file, draw_pair, match
    from imc_pipeline.report.match_file import check_match_file, save_matches

    if out.resolve() in (a.resolve(), b.resolve()):
        raise InputError(f"--out would replace the photo {out}")
    check_file("--out", out)
    check_picture_file(out)
    if save:
        check_file("--save", save)
        check_match_file(save)
    if run and (homography or settings != Settings()):
        raise InputError("--run shows a pair as it was matched, so it takes no other settings")
    keep_freed_memory()
    config = settings.load()
    pair = (
        finished_pair(run, a, b)
        if run
        else match(a, b, config, homography=homography, device=device)
    )
    draw_pair(pair, out)
    print(
        f"{len(pair.anchors)} anchors, {len(pair.tentative)} matches, {len(pair.inliers)} inliers"
    )
    if pair.overlap is not None:
        doubt = "; the inliers may be a look-alike's" * (pair.overlap < 0.5 and bool(pair.inliers))
        print(f"The photos overlap with a probability of {pair.overlap:.2f}{doubt}")
    first, second = pair.photos
    if len(pair.inliers) < FEW_INLIERS and first and second and not run:
        print(f"The photos hardly match{turn_hint(first, second, config.extract)}")
    if not homography:
        print(pair.pose() or "The matches do not determine a pose")
    if save:
        save_matches(pair, save)
    print(f"Wrote {out}" + (f" and {save}" if save else ""))
