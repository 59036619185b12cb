"""The default preset's time beside its peers', on the stereo pairs of validation scenes.

    python -m benchmarks.speed.stages DATA [--every N] [--earlier CHECKOUT]

It prints the table of docs/speed.md, from which the README takes its times. Each method has a
process with one thread, as a worker of `imc run` is, and they take turns on each photo and pair.
CHECKOUT is an earlier release's source. It needs the kornia extra and
`imc weights aliked-n16 lightglue-aliked`.
"""

import json
import os
import subprocess
import sys
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path
from statistics import fmean

import cyclopts

from benchmarks.stereo_pairs import stereo_jobs
from imc_pipeline.config.schema import MAX_ITERATIONS
from imc_pipeline.engine.process import WORKER_ENVIRONMENT
from imc_pipeline.photos.scenes import find_scenes

HERE = Path(__file__).parents[2]
DEFAULT = "`a2b`"
WORK = {
    "extract": "Extracting a photo",
    "match": "Matching a pair",
    "verify": "Verifying it for stereo",
}
WARM_UP = 2
"""So many pairs and their photos come first and are not counted, since they load the networks."""


class TimedMethod(subprocess.Popen[str]):
    """A process that runs timed_stages.py on the source in `checkout`."""

    def __init__(self, checkout: Path, preset: str, keypoints: int, with_degensac: bool) -> None:
        settings = json.dumps([preset, keypoints, with_degensac])
        super().__init__(
            [sys.executable, Path(__file__).with_name("timed_stages.py"), settings],
            env=os.environ | WORKER_ENVIRONMENT | {"PYTHONPATH": str(checkout.resolve())},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )

    def seconds(self, photos: Sequence[Path]) -> dict[str, float]:
        assert self.stdin and self.stdout
        print(json.dumps([*map(str, photos)]), file=self.stdin, flush=True)
        return json.loads(self.stdout.readline() or sys.exit("a method failed"))


def in_turns(
    methods: dict[str, TimedMethod], photos: Iterable[Path], pairs: Iterable[Sequence[Path]]
) -> dict[tuple[str, str], list[float]]:
    """The time of each photo and pair, by method and work."""
    seconds = defaultdict(list)
    for item in (*([photo] for photo in photos), *pairs):
        for name, method in methods.items():
            for work, taken in method.seconds(item).items():
                seconds[name, work].append(taken)
    return seconds


def main(data: Path, /, *, every: int = 1, earlier: Path | None = None) -> None:
    """Time one pair in `every`, and the photos of those pairs."""
    jobs = [job for scene in find_scenes(data) for job in stereo_jobs([scene])[::every]]
    pairs = [[job.truth.scene.images[image] for image in (job.a, job.b)] for job in jobs]
    first, pairs = pairs[:WARM_UP], pairs[WARM_UP:]
    known = {photo for pair in first for photo in pair}
    photos = sorted({photo for pair in pairs for photo in pair} - known)
    settings = {
        DEFAULT: (HERE, "a2b", 2048),
        "`a2b` at 8000": (HERE, "a2b", 8000),
        **({"`a2b` of the earlier release": (earlier, "a2b", 2048)} if earlier else {}),
        "`aliked-lightglue`": (HERE, "aliked-lightglue", 2048),
    }
    with ExitStack() as stack:
        methods = {
            name: stack.enter_context(TimedMethod(*own, with_degensac=name == DEFAULT))
            for name, own in settings.items()
        }
        in_turns(methods, sorted(known), first)
        means = {key: fmean(times) for key, times in in_turns(methods, photos, pairs).items()}

    def cell(name: str, work: str) -> str:
        return f"{means[name, work]:.3f} ({means[name, work] / means[DEFAULT, work]:.2f} times)"

    print(f"Mean processor seconds over {len(photos)} photos and {len(pairs)} pairs\n")
    print("| Method |", " | ".join(WORK.values()), "|\n|---|---|---|---|")
    for name in settings:
        print(f"| {name} |", " | ".join(cell(name, work) for work in WORK), "|")
    print(f"| pydegensac, {MAX_ITERATIONS:,} iterations | | | {means[DEFAULT, 'degensac']:.3f} |")


if __name__ == "__main__":
    cyclopts.run(main)
