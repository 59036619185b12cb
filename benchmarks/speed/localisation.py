"""The processor time and memory of a query against models of 50 and 500 photos, on Linux.

    python -m benchmarks.speed.localisation OUT

The photos are of one rendered street, at 480 x 320. To keep a large model cheap, it is triangulated
from the true poses and nearest-neighbour matches of consecutive photos. Its features are the
default preset's, and the queries are matched with that preset.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import cyclopts
import numpy as np
from PIL import Image

from imc_pipeline.colmap.pose_table import PoseTable, write_pose_table
from imc_pipeline.colmap.records import ColmapCamera, Posed
from imc_pipeline.localisation.localize import find_queries, open_localiser
from imc_pipeline.localisation.options import RETRIEVED
from imc_pipeline.localisation.records import Placed
from imc_pipeline.rendering.raster import render
from imc_pipeline.rendering.town import Style, build_town, look_at_town, random_sun
from imc_pipeline.sfm.calibration.given import AUTOMATIC

SIZE, SIZES, QUERIES = (480, 320), (50, 500), 8


def write_photos(folder: Path, count: int, seed: int) -> dict[str, Posed]:
    town, rng = build_town(Style(), np.random.default_rng(0)), np.random.default_rng(seed)
    folder.mkdir(parents=True)
    poses = {}
    for number, azimuth in enumerate(np.linspace(-0.7, 0.7, count)):
        camera, name = look_at_town(azimuth, SIZE, 0.3, rng), f"{number:04}.jpg"
        image, _ = render(town, camera, SIZE, random_sun(rng), draft=True)
        Image.fromarray(image).save(folder / name, quality=95)
        lens = ColmapCamera.guessed(0, SIZE, camera.K[0, 0], "SIMPLE_PINHOLE")
        lens = replace(lens, parameters=(lens.focal_length, SIZE[0] / 2, SIZE[1] / 2))
        poses[name] = Posed(camera.R, camera.T, lens)
    return poses


def processes(pid: int) -> Iterator[Path]:
    yield (folder := Path(f"/proc/{pid}"))
    for children in folder.glob("task/*/children"):
        for child in children.read_text().split():
            yield from processes(int(child))


def usage() -> tuple[float, float]:
    """The seconds of this process and its workers so far, and the sum of their peaks in GB."""
    ticks = kilobytes = 0
    for folder in processes(os.getpid()):
        ticks += sum(map(int, (folder / "stat").read_text().rpartition(")")[2].split()[11:15]))
        kilobytes += int((folder / "status").read_text().partition("VmHWM:")[2].split()[0])
    return ticks / os.sysconf("SC_CLK_TCK"), kilobytes * 1024 / 1e9


def build(photos: Path, results: Path, count: int, query: Path) -> None:
    """In processes of their own, so that their memory does not count. A query builds the index."""
    write_pose_table(table := photos.with_suffix(".csv"), PoseTable(write_photos(photos, count, 0)))
    cheap = ["--set", "anchors.method=none", "--set", "match.method=nn", "--sequence", "2"]
    for words in (
        ["run", photos, results, *cheap],
        ["reconstruct", photos, results, "--poses", table],
        ["localize", photos, results, query, "--preset", "a2b", "--out", results / "poses.csv"],
    ):
        command = [sys.executable, "-m", "imc_pipeline", *words, "--workers", "1"]
        subprocess.run(command, stdout=sys.stderr, check=True)


def main(out: Path, /, *, seed: int = 1) -> None:
    """Models in OUT are used again. Each time takes a new `seed`, so that no query is cached."""
    first, queries = out / f"first-{seed}", out / f"queries-{seed}"
    write_photos(first, 1, 2 * seed)
    write_photos(queries, QUERIES, 2 * seed + 1)
    print("| Photos | Seconds to load | Seconds a query | GB | Placed |")
    for count in SIZES:
        photos, results = out / f"photos-{count}", out / f"out-{count}"
        if not results.exists():
            build(photos, results, count, first)
        opened = usage()[0]
        with open_localiser(photos, results, config="a2b", workers=1) as localiser:
            loading = usage()[0] - opened
            localiser.localise(find_queries(first), AUTOMATIC, RETRIEVED)  # Loads the networks.
            start = usage()[0]
            found = localiser.localise(find_queries(queries), AUTOMATIC, RETRIEVED)
            end, memory = usage()
        placed = sum(isinstance(one, Placed) for one in found.values())
        cells = [f"{value:.2f}" for value in (loading, (end - start) / QUERIES, memory)]
        print(f"| {count} | {' | '.join(cells)} | {placed} of {QUERIES} |", flush=True)


if __name__ == "__main__":
    cyclopts.run(main)
