"""`imc run`."""

from pathlib import Path
from typing import TYPE_CHECKING

from imc_pipeline.cli.options import (
    CacheFolder,
    ConfigFile,
    Device,
    Keypoints,
    Overrides,
    Preset,
    Scheduler,
    Workers,
)

if TYPE_CHECKING:
    from imc_pipeline.pipeline.summary import RunSummary


def run(
    data: Path,
    /,
    *,
    out: Path,
    preset: Preset = "a2b",
    config: ConfigFile = None,
    overrides: Overrides = (),
    keypoints: Keypoints = None,
    masks: Path | None = None,
    pairs: Path | None = None,
    skip_unreadable: bool = False,
    cache: CacheFolder = None,
    workers: Workers = None,
    device: Device = "cpu",
    scheduler: Scheduler = None,
) -> None:
    """Extract, match and verify photos. The same command resumes a run that was stopped.

    Parameters
    ----------
    data
        A root of datasets, a dataset, a scene or any folder of photos.
    out
        Where <dataset>/<scene>/*.h5 are written.
    masks
        A folder with <image name>.png for each image, black where keypoints are not wanted.
    pairs
        A file with two image names a line. Other pairs are written without matches.
    skip_unreadable
        Write an image that cannot be read without keypoints, and go on.
    """
    from imc_pipeline.config.load import load_config
    from imc_pipeline.pipeline.run import run

    summary = run(
        data,
        out,
        load_config(preset, config, overrides, keypoints),
        masks=masks,
        pairs=pairs,
        skip_unreadable=skip_unreadable,
        cache=cache,
        workers=workers,
        device=device,
        scheduler=scheduler,
    )
    print_summary(summary)


def print_summary(summary: "RunSummary") -> None:
    width = max(len(scene.label) for scene in summary.scenes) + 1
    print(f"{'Scene':<{width}} Images   Pairs  Keypoints  Stereo inliers  Multiview inliers")
    for scene in summary.scenes:
        print(
            f"{scene.label:<{width}}{scene.images:7}{scene.pairs:8}{scene.keypoints:11.0f}"
            f"{scene.inliers['stereo']:16.0f}{scene.inliers['multiview']:19.0f}"
        )
    for scene in summary.scenes:
        if scene.pairs_without_anchors:
            print(
                f"{scene.label}: {scene.pairs_without_anchors} of {scene.pairs} pairs had no "
                "usable anchors and were matched without them"
            )
        for name, cause in (scene.failed_images | scene.failed_pairs).items():
            print(f"{scene.label}: {name} failed and is written empty: {cause}")
    times = ", ".join(f"{stage} {time:.1f} s" for stage, time in summary.seconds.items() if time)
    print(f"Worker time, cached results included: {times}")
    print(f"Wrote {summary.out}")
