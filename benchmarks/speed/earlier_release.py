"""The time of anchors and matching beside an earlier release's and LightGlue's, in one run.

    python -m benchmarks.speed.earlier_release DATA CHECKOUT --out OUT [--every 4]

DATA holds validation scenes, and CHECKOUT is the earlier release's source. Each scene's stereo
pairs overlap. As many pairs that do not overlap join its photos with those of the next scene.
The methods take turns on each set of pairs, with one worker. The times are those that `imc run`
records for its stages. It needs `imc weights aliked-n16 lightglue-aliked`. Run nothing else.
"""

import json
import os
import shutil
import subprocess
import sys
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import cyclopts
import numpy as np

from benchmarks.stereo_pairs import stereo_jobs
from imc_pipeline.photos.scenes import Scene, find_scenes

HERE = Path(__file__).parents[2]
Photos = tuple[Path, Path]


def pair_sets(scenes: Sequence[Scene], every: int) -> Iterator[tuple[str, list[Photos]]]:
    listed = [
        [(scene.images[job.a], scene.images[job.b]) for job in stereo_jobs([scene])[::every]]
        for scene in scenes
    ]
    for own, others in zip(listed, [*listed[1:], listed[0]], strict=True):
        yield "overlapping", own
        yield "not overlapping", [*{(a, b) for (a, _), (_, b) in zip(own, others, strict=False)}]


def write_scene(folder: Path, pairs: Sequence[Photos]) -> None:
    """The photos in `folder`/photos, under new names, and their `pairs.txt` beside that."""
    (folder / "photos").mkdir(parents=True)
    paths = sorted({path for pair in pairs for path in pair})
    names = {path: f"{number}{path.suffix}" for number, path in enumerate(paths)}
    for path, name in names.items():
        shutil.copy(path, folder / "photos" / name)
    (folder / "pairs.txt").write_text("".join(f"{names[a]} {names[b]}\n" for a, b in pairs))


def matching_seconds(source: Path, preset: str, folder: Path, out: Path) -> float:
    """Of all the pairs in `folder`. The features are cached for the sets that follow."""
    options = {"pairs": folder / "pairs.txt", "preset": preset, "workers": 1, "cache": out}
    words = [f"--{name}={value}" for name, value in options.items()]
    results = folder / out.name
    command = [sys.executable, "-m", "imc_pipeline", "run", folder / "photos", results, *words]
    environment = os.environ | {"PYTHONPATH": str(source)}
    subprocess.run(command, cwd=source, env=environment, stdout=sys.stderr, check=True)
    (record,) = results.rglob("provenance.json")
    seconds = json.loads(record.read_text())["summary"]["seconds"]
    return float(seconds.get("anchors", 0) + seconds["match"])


def main(data: Path, checkout: Path, /, *, out: Path, every: int = 4) -> None:
    methods = {
        "a2b": (HERE, "a2b"),
        "earlier": (checkout.resolve(), "a2b"),
        "aliked-lightglue": (HERE, "aliked-lightglue"),
    }
    totals: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(len(methods) + 1))
    for number, (kind, pairs) in enumerate(pair_sets(find_scenes(data), every)):
        write_scene(folder := out.resolve() / str(number), pairs)
        seconds = [
            matching_seconds(*method, folder, folder.parent / name)
            for name, method in methods.items()
        ]
        totals[kind] += [len(pairs), *seconds]
    print("| Pairs |", " | ".join(methods), "|")
    for kind, (count, *seconds) in totals.items():
        cells = [f"{total / count:.3f} s, {total / seconds[0]:.2f} times" for total in seconds]
        print(f"| {count:.0f} {kind} |", " | ".join(cells), "|")


if __name__ == "__main__":
    cyclopts.run(main)
