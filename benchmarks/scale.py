"""Time and peak memory of `imc run`, as a scene gains images.

    python benchmarks/scale.py PHOTOS --images 10 --images 100 [-- OPTIONS OF imc run]

It needs psutil, which the dask extra brings. Run nothing else meanwhile.
"""

import shutil
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from subprocess import DEVNULL

import cyclopts
import psutil

from imc_pipeline.photos.scenes import find_scenes


def watch(command: list[str]) -> tuple[float, float, float]:
    """The command's seconds, and the peak GB of its own process and of its largest worker."""
    start, own, worker = time.perf_counter(), 0, 0
    process = psutil.Popen(command, stdout=DEVNULL)
    while process.poll() is None:
        with suppress(psutil.NoSuchProcess):
            own = max(own, process.memory_info().rss)
            worker = max([worker, *(c.memory_info().rss for c in process.children(recursive=True))])
        time.sleep(0.1)
    if process.returncode:
        raise SystemExit(process.returncode)
    return time.perf_counter() - start, own / 1e9, worker / 1e9


def main(photos: Path, /, *options: str, images: tuple[int, ...] = (10, 100)) -> None:
    paths = [path for scene in find_scenes(photos) for path in scene.images.values()]
    if len(paths) < max(images):
        raise SystemExit(f"{photos} has {len(paths)} photos, not {max(images)}")
    for count in images:
        with tempfile.TemporaryDirectory() as temporary:
            scene, out = Path(temporary, "scene"), Path(temporary, "out")
            scene.mkdir()
            # Evenly spaced, so that every size has about the same share of pairs that overlap.
            for number in range(count):
                path = paths[number * len(paths) // count]
                shutil.copy(path, scene / f"{number:04}{path.suffix}")
            run = [sys.executable, "-m", "imc_pipeline", "run", str(scene), "--out", str(out)]
            seconds, own, worker = watch([*run, *options])
        pairs = count * (count - 1) // 2
        print(
            f"{count} images, {pairs} pairs: {seconds:.0f} s, {seconds / pairs:.3f} s a pair; "
            f"peak {own:.2f} GB in the command and {worker:.2f} GB in a worker",
            flush=True,
        )


if __name__ == "__main__":
    cyclopts.run(main)
