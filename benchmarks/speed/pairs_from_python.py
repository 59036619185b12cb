"""The processor time of all pairs of some photos, from Python and by `imc run` on one worker.

    python -m benchmarks.speed.pairs_from_python PHOTOS

PHOTOS is a folder of JPEGs. Each way starts a new process, whose start counts too.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import cyclopts

PROGRAM = """
import itertools, pathlib, sys
import imc_pipeline as imc
features = [imc.extract(photo) for photo in pathlib.Path(sys.argv[1]).glob("*.jpg")]
for a, b in itertools.combinations(features, 2):
    imc.match(a, b)
"""


def seconds(*words: object) -> float:
    before = os.times()
    subprocess.run([sys.executable, *map(str, words)], check=True, stdout=subprocess.DEVNULL)
    after = os.times()
    return (
        after.children_user + after.children_system - before.children_user - before.children_system
    )


def main(photos: Path, /) -> None:
    print(f"imc.extract and imc.match: {seconds('-c', PROGRAM, photos):.1f} s")
    with tempfile.TemporaryDirectory() as out:
        print(f"imc run: {seconds('-m', 'imc_pipeline', 'run', photos, out, '--workers', 1):.1f} s")


if __name__ == "__main__":
    cyclopts.run(main)
