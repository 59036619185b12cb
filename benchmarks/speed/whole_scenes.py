"""Processor time and peak memory of a whole command, beside an earlier release or stock COLMAP.

    python -m benchmarks.speed.whole_scenes run SCENE... [--earlier CHECKOUT]
    python -m benchmarks.speed.whole_scenes reconstruct SCENE... [--stock [--sample PAIRS]]

Either command starts from the photos alone, with one worker. The programs take turns, a second at
a time, so that a change in the machine's speed affects all alike. It runs on Linux.
"""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from resource import struct_rusage
from typing import Annotated, Literal

import cyclopts
import pycolmap

from benchmarks.stock_colmap import UNSPENT
from imc_pipeline.engine.process import ONE_THREAD
from imc_pipeline.photos.scenes import Scene, find_scenes

HERE = Path(__file__).parents[2]
TURN = 1.0
"""In seconds."""
Program = tuple[Path, Sequence[object]]
"""A checkout, and the module of it to run with its arguments."""


def in_turns(programs: dict[str, Program]) -> dict[str, struct_rusage]:
    """What each used, with all its processes. Only one of them runs at any time."""
    groups: dict[str, subprocess.Popen[bytes]] = {}
    used: dict[str, struct_rusage] = {}
    try:
        while waiting := [name for name in programs if name not in used]:
            for name in waiting:
                group = groups[name] = groups.get(name) or _start(*programs[name])
                os.killpg(group.pid, signal.SIGCONT)
                time.sleep(TURN)
                os.killpg(group.pid, signal.SIGSTOP)
                ended, status, usage = os.wait4(group.pid, os.WNOHANG)
                if ended and status:
                    raise SystemExit(f"{name} failed")
                used |= {name: usage} if ended else {}
    finally:
        for group in groups.values():
            with suppress(ProcessLookupError):
                os.killpg(group.pid, signal.SIGKILL)
    return used


def _start(checkout: Path, words: Sequence[object]) -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        [sys.executable, "-m", *map(str, words)],
        cwd=checkout,
        env=os.environ | ONE_THREAD | {"PYTHONPATH": str(checkout)},
        stdout=sys.stderr,
        process_group=0,
    )


def spread_copy(scene: Scene, count: int, folder: Path) -> None:
    """Evenly spaced photos, so that every count has about the same share of pairs that overlap."""
    paths = list(scene.images.values())
    if len(paths) < count:
        raise SystemExit(f"{scene.name} has {len(paths)} photos, not {count}")
    folder.mkdir(parents=True)
    for path in (paths[number * len(paths) // count] for number in range(count)):
        shutil.copy(path, folder)


def placed(out: Path) -> int:
    """The photos in any model within `out`."""
    models = [pycolmap.Reconstruction(path.parent) for path in out.rglob("images.bin")]
    return len({model.images[number].name for model in models for number in model.reg_image_ids()})


def rows(programs: dict[str, Program], folder: Path) -> Iterator[str]:
    """Each program writes into its own name within `folder`. Times are set against the first's."""
    used, seconds = in_turns(programs), {}
    for name in programs:
        usage, unspent = used[name], folder / name / UNSPENT
        seconds[name] = usage.ru_utime + usage.ru_stime
        seconds[name] += float(unspent.read_text()) if unspent.exists() else 0
        note = ", projected and without mapping" * unspent.exists()
        yield (
            f"{name} | {seconds[name]:.0f}{note} | {seconds[name] / seconds['imc']:.2f} | "
            f"{usage.ru_maxrss * 1024 / 1e9:.2f} | {placed(folder / name) or ''}"
        )


def main(
    command: Literal["run", "reconstruct"],
    /,
    *scenes: Path,
    earlier: Path | None = None,
    stock: bool = False,
    sample: int | None = None,
    images: Annotated[tuple[int, ...], cyclopts.Parameter(consume_multiple=True)] = (),
    options: str = "",
) -> None:
    """Each of `images` takes so many photos of a scene. `options` are further words for `imc`.

    With `sample`, stock COLMAP's matching is projected from so many pairs, and it maps nothing.
    """
    print("| Scene | Photos | Program | Seconds | Times ours | Largest process, GB | Placed |")
    print("|---|---|---|---|---|---|---|")
    for scene in (scene for data in scenes for scene in find_scenes(data)):
        for count in images or [len(scene.images)]:
            with tempfile.TemporaryDirectory() as temporary:
                folder = Path(temporary)
                # Some settings go by the name of the dataset.
                spread_copy(scene, count, photos := folder / "photos" / scene.label)
                checkouts = {"imc": HERE} | ({"earlier": earlier.resolve()} if earlier else {})
                words = "--workers=1", *options.split()
                programs: dict[str, Program] = {
                    name: (checkout, ["imc_pipeline", command, photos, folder / name, *words])
                    for name, checkout in checkouts.items()
                }
                if stock:
                    own = photos, folder / "stock", *[f"--sample={sample}"] * bool(sample)
                    programs["stock"] = HERE, ["benchmarks.stock_colmap", *own]
                for row in rows(programs, folder):
                    print(f"| {scene.name} | {count} | {row} |", flush=True)


if __name__ == "__main__":
    cyclopts.run(main)
