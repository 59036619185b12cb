"""The default preset's time beside its peers', on one validation scene.

    python benchmarks/speed.py SCENE --aliked FILE --lightglue FILE

Run nothing else meanwhile. Whole runs have all the machine's cores, and single stages one thread.
"""

import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import cyclopts
import numpy as np
import pydegensac
import torch

from imc_pipeline import load_config
from imc_pipeline.challenge.ground_truth import HEADLINE_LEVEL, Truth
from imc_pipeline.config.schema import ExtractConfig, MatchConfig
from imc_pipeline.engine.process import keep_freed_memory
from imc_pipeline.geometry.pose import accuracies, stereo_error
from imc_pipeline.photos.images import read_photo
from imc_pipeline.photos.scenes import find_scenes
from imc_pipeline.records import Anchors, Matches
from imc_pipeline.stages.anchors import load_anchor_finder
from imc_pipeline.stages.extract import load_extractor
from imc_pipeline.stages.match import load_matcher
from imc_pipeline.stages.verify import MIN_INLIERS, verify

IMC = [sys.executable, "-m", "imc_pipeline"]
Result = TypeVar("Result")


def race(
    work: str, ours: Callable[[int], Result], theirs: Callable[[int], Result], count: int
) -> tuple[list[Result], list[Result]]:
    """Print each side's mean time on items 0 to `count` - 1, and return their results.

    The sides take turns, so that a machine whose speed drifts slows both alike.
    """
    results: tuple[list[Result], list[Result]] = [], []
    seconds = np.zeros(2)
    for number in range(count):
        for side, way in enumerate((ours, theirs)):
            start = time.perf_counter()
            results[side].append(way(number))
            seconds[side] += (time.perf_counter() - start) / count
    own, peer = seconds
    print(f"{work}: ours {own:.3f} s, peer {peer:.3f} s, {peer / own:.1f}x", flush=True)
    return results


def command(*words: object) -> None:
    subprocess.run([*map(str, words)], check=True, stdout=subprocess.DEVNULL)


def stages(truth: Truth, aliked: Path, lightglue: Path) -> None:
    config, pairs = load_config(), truth.pair_lists()[HEADLINE_LEVEL]
    settings = config.verification(truth.scene.dataset, "stereo")
    own, peer = (
        {name: extract(read_photo(path)) for name, path in truth.scene.images.items()}
        for extract in (
            load_extractor(config.extract, "cpu"),
            load_extractor(ExtractConfig(method="aliked", weights=str(aliked), long_side=0), "cpu"),
        )
    )
    anchor, match = load_anchor_finder(config.anchors, "cpu"), load_matcher(config.match, "cpu")
    glue = load_matcher(MatchConfig(method="lightglue", weights=str(lightglue)), "cpu")
    sides = [(own[a], own[b]) for a, b in pairs]
    matches, _ = race(
        "Anchors and matching, a pair",
        lambda number: match(*sides[number], anchor(*sides[number])),
        lambda number: glue(peer[pairs[number][0]], peer[pairs[number][1]], Anchors.empty()),
        len(pairs),
    )

    def staged(number: int) -> Matches:
        found = matches[number]
        sizes = sides[number][0].size, sides[number][1].size
        return found.take(verify(*found.points(*sides[number]), found.scores, sizes, settings, 0))

    def plain(number: int) -> Matches:
        found = matches[number].take(matches[number].scores >= settings.match_threshold)
        if len(found) < MIN_INLIERS:
            return Matches.empty()
        _, mask = pydegensac.findFundamentalMatrix(
            *found.points(*sides[number]), 0.5, settings.confidence, 100_000, seed=0
        )
        return found.take(np.asarray(mask, bool))

    def score(inliers: list[Matches]) -> float:
        errors = [
            stereo_error(*kept.points(*side), truth.cameras[a], truth.cameras[b])
            for kept, side, (a, b) in zip(inliers, sides, pairs, strict=True)
        ]
        return float(accuracies(np.array(errors)).mean())

    mine, others = race("Verification, a pair", staged, plain, len(pairs))
    print(f"Its mAA@10 on the same matches: ours {score(mine):.3f}, peer {score(others):.3f}")


def main(scene: Path, /, *, aliked: Path, lightglue: Path, runs: int = 3) -> None:
    truth = Truth(find_scenes(scene)[0])
    print(f"imc --help: {timeit.timeit(lambda: command(*IMC, '--help'), number=10) / 10:.3f} s")
    photos = next(iter(truth.scene.images.values())).parent
    peer = Path(__file__).with_name("kornia_peer.py")
    with tempfile.TemporaryDirectory() as out:
        race(
            "A whole run",
            lambda number: command(*IMC, "run", scene, "--out", Path(out, str(number))),
            lambda _: command(sys.executable, peer, photos, aliked, lightglue),
            runs,
        )
    torch.set_num_threads(1)
    keep_freed_memory()
    stages(truth, aliked, lightglue)


if __name__ == "__main__":
    cyclopts.run(main)
