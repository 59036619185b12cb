"""`imc run`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from imc_pipeline.cli.options import (
    Execution,
    From,
    PairList,
    Scenes,
    Settings,
)

if TYPE_CHECKING:
    from imc_pipeline.pipeline.plan import Plan
    from imc_pipeline.provenance.summary import RunSummary


def run(
    data: Path,
    /,
    out: Path,
    *,
    settings: Settings = Settings(),
    from_: From = (),
    masks: Path | None = None,
    pairs: PairList = None,
    retrieve: int | None = None,
    sequence: int | None = None,
    skip_unreadable: bool = False,
    stereo_runs: int = 1,
    redo: str = "",
    dry_run: bool = False,
    scenes: Scenes = None,
    execution: Execution = Execution(),
) -> None:
    """Extract, match and verify photos. The same command resumes a run that was stopped.

    Parameters
    ----------
    data
        A root of datasets, a dataset, a scene, any folder of photos, or a video.
    out
        Where <dataset>/<scene>/*.h5 are written.
    masks
        A folder with <image name>.png for each image, black where keypoints are not wanted, or one
        such file for all.
    retrieve
        Use image retrieval: match each photo only with this many of the most similar photos.
    sequence
        Match each photo with this many that follow it in name order, as for a video's frames.
    skip_unreadable
        If an image cannot be read, give it no keypoints and continue.
    stereo_runs
        1, or 3 for three stereo files from different seeds, whose scores are averaged.
    redo
        Compute these stages again, whatever the cache holds, as in extract,match.
    dry_run
        Only list the scenes, pairs and cached work, and estimate time and disk.
    """
    options: dict[str, Any] = {
        "from_": from_,
        "masks": masks,
        "pairs": pairs,
        "retrieve": retrieve,
        "sequence": sequence,
        "skip_unreadable": skip_unreadable,
        "stereo_runs": stereo_runs,
        "redo": redo,
        "scenes": scenes,
        **vars(execution),
    }
    if dry_run:
        from imc_pipeline.pipeline.plan import plan

        print_plan(plan(data, out, settings.load(), **options))
    else:
        from imc_pipeline.pipeline.run import run
        from imc_pipeline.provenance.summary import IncompleteRunError

        try:
            print_summary(run(data, out, settings.load(), **options))
        except IncompleteRunError as error:
            if error.summary and error.summary.scenes:
                print_summary(error.summary)
            raise


def print_plan(plan: "Plan") -> None:
    from imc_pipeline.text import duration, file_size

    width = max(len(scene.label) for scene in plan.scenes) + 1
    print(f"{'Scene':<{width}} Images    Pairs  Cached images  Cached pairs  Worker time     Disk")
    for scene in plan.scenes:
        print(
            f"{scene.label:<{width}}{scene.images:7}{scene.pairs:9}{scene.cached_images:15}"
            f"{scene.cached_pairs:14}{duration(scene.seconds):>13}"
            f"{file_size(scene.cache_bytes + scene.output_bytes):>9}"
        )
    seconds = sum(scene.seconds for scene in plan.scenes)
    shared = (plan.workers > 1) * f", or {duration(seconds / plan.workers)} on {plan.workers}"
    print(f"Time: about {duration(seconds)} on one worker{shared}")
    print(
        f"Disk: about {file_size(sum(scene.output_bytes for scene in plan.scenes))} of results and "
        f"{file_size(sum(scene.cache_bytes for scene in plan.scenes))} more cache; "
        f"{file_size(plan.free_bytes)} is free"
    )
    print("These are estimates from a few pairs of each dataset. Nothing was written.")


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
                "usable anchors"
            )
        for name, cause in (scene.failed_images | scene.failed_pairs).items():
            print(f"{scene.label}: {name} failed and is written empty: {cause}")
    times = ", ".join(f"{stage} {time:.1f} s" for stage, time in summary.seconds.items() if time)
    print(f"Worker time, cached results included: {times}")
    print(f"Wrote {summary.out}")
