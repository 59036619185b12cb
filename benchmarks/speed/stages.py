"""The default preset's time beside its peers', on the stereo pairs of validation scenes.

    python -m benchmarks.speed.stages DATA [--every N]

It prints the table of docs/speed.md, from which the README takes its times. The presets run as
they do in `imc run`, in one worker with one thread, so extraction includes the vanishing points.
It needs the kornia extra and `imc weights aliked-n16 lightglue-aliked`. Run nothing else meanwhile.
"""

import time
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import Any

import cyclopts
import pydegensac

from benchmarks.stereo_pairs import Method, Tentative, stereo_jobs
from imc_pipeline import load_config
from imc_pipeline.config.schema import MAX_ITERATIONS
from imc_pipeline.engine.executor import Failure, open_executor
from imc_pipeline.estimation.ransac import MIN_INLIERS
from imc_pipeline.photos.scenes import find_scenes

DEFAULT, PLAIN = "`a2b`", f"pydegensac, {MAX_ITERATIONS:,} iterations"
CONFIGS = {
    DEFAULT: load_config(),
    "`a2b` at 8000": load_config(keypoints=8000),
    "`aliked-lightglue`": load_config("aliked-lightglue"),
}
WORK = EXTRACT, MATCH, VERIFY = "Extracting a photo", "Matching a pair", "Verifying it for stereo"

Seconds = dict[tuple[str, str], list[float]]
"""The time of each photo or pair, by method and work."""


def plain_degensac(pair: Tentative) -> None:
    """Run pydegensac alone, with the most iterations that the challenge allows."""
    settings = pair.settings
    found = pair.matches.take(pair.matches.scores >= settings.match_threshold)
    if len(found) >= MIN_INLIERS:
        options = settings.threshold, settings.confidence, MAX_ITERATIONS
        pydegensac.findFundamentalMatrix(*found.points(*pair.sides), *options, seed=0)


def time_stages(every: int, data: Path) -> Seconds:
    """The methods take turns, so that a machine whose speed drifts slows all alike."""
    seconds: Seconds = defaultdict(list)

    def timed(name: str, work: str, call: Callable[..., Any], *arguments: object) -> Any:
        start = time.perf_counter()
        result = call(*arguments)
        seconds[name, work].append(time.perf_counter() - start)
        return result

    for scene in find_scenes(data):
        # A method keeps its features, so each scene gets new ones to bound the memory.
        methods = {name: Method(config) for name, config in CONFIGS.items()}
        jobs = stereo_jobs([scene])[::every]
        for image in sorted({image for job in jobs for image in (job.a, job.b)}):
            for name, method in methods.items():
                timed(name, EXTRACT, method.features, scene.images[image])
        for job in jobs:
            for name, method in methods.items():
                matches = timed(name, MATCH, method.match, job)
                settings = method.config.verification(scene.dataset, "stereo")
                pair = Tentative(job, method.sides(job), matches, settings)
                timed(name, VERIFY, pair.verified)
                if name == DEFAULT:
                    timed(PLAIN, VERIFY, plain_degensac, pair)
    return seconds


def main(data: Path, /, *, every: int = 1) -> None:
    """Time one pair in `every`, and the photos of those pairs."""
    with open_executor(1) as executor:
        ((_, seconds),) = executor.pool.map(partial(time_stages, every), iter([data]))
    if isinstance(seconds, Failure):
        raise SystemExit(seconds.reason)
    photos, pairs = len(seconds[DEFAULT, EXTRACT]), len(seconds[DEFAULT, MATCH])
    print(f"Mean seconds over {photos} photos and {pairs} pairs\n")
    print("| Method |", " | ".join(WORK), "|\n|---|---|---|---|")
    for name in (*CONFIGS, PLAIN):
        cells = (f"{fmean(times):.3f}" if (times := seconds[name, work]) else "" for work in WORK)
        print(f"| {name} |", " | ".join(cells), "|")


if __name__ == "__main__":
    cyclopts.run(main)
