"""The default preset's time beside its peers', on the stereo pairs of validation scenes.

    python benchmarks/speed.py DATA

It needs `imc weights aliked-n16 lightglue-aliked`. Each stage has one thread.
Run nothing else meanwhile.
"""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import cyclopts
import numpy as np
import pydegensac
import torch

from imc_pipeline import Config, load_config
from imc_pipeline.challenge.ground_truth import HEADLINE_LEVEL, Truth
from imc_pipeline.engine.process import keep_freed_memory
from imc_pipeline.geometry.pose import accuracies, stereo_error
from imc_pipeline.photos.images import read_photo
from imc_pipeline.photos.scenes import Scene, find_scenes
from imc_pipeline.records import Features, Matches
from imc_pipeline.stages.anchors import load_anchor_finder
from imc_pipeline.stages.extract import load_extractor
from imc_pipeline.stages.match import load_matcher
from imc_pipeline.stages.searches import MIN_INLIERS
from imc_pipeline.stages.verify import verify

PEER = "aliked-lightglue"
DEGENSAC_ITERATIONS = 100_000
"""The most that the challenge allows."""


@dataclass(frozen=True)
class Job:
    truth: Truth
    a: str
    b: str


class Method:
    """A config's stages, in this process. Each photo is extracted once."""

    def __init__(self, config: Config) -> None:
        extract = load_extractor(config.extract, "cpu")
        self.config, self.features = config, cache(lambda path: extract(read_photo(path)))
        self.find_anchors = load_anchor_finder(config.anchors, "cpu")
        self.matcher = load_matcher(config.match, "cpu")

    def sides(self, job: Job) -> tuple[Features, Features]:
        images = job.truth.scene.images
        return self.features(images[job.a]), self.features(images[job.b])

    def match(self, job: Job) -> Matches:
        sides = self.sides(job)
        return self.matcher(*sides, self.find_anchors(*sides))


def race(work: str, ways: Mapping[str, Callable], items: Sequence) -> dict[str, list[Any]]:
    """Print each way's mean time on the items, also as a multiple of the first's. Gives results.

    The ways take turns, so that a machine whose speed drifts slows all alike.
    """
    results: dict[str, list[Any]] = {name: [] for name in ways}
    seconds = np.zeros(len(ways))
    for item in items:
        for number, (name, way) in enumerate(ways.items()):
            start = time.perf_counter()
            results[name].append(way(item))
            seconds[number] += (time.perf_counter() - start) / len(items)
    for name, mean in zip(ways, seconds, strict=True):
        print(f"{work}, {name}: {mean:.3f} s, {mean / seconds[0]:.1f}x", flush=True)
    return results


def race_verification(ours: Method, matched: list[tuple[Job, Matches]]) -> None:
    def staged(item: tuple[Job, Matches]) -> Matches:
        job, found = item
        a, b = ours.sides(job)
        settings = ours.config.verification(job.truth.scene.dataset, "stereo")
        return found.take(verify(*found.points(a, b), found.scores, (a.size, b.size), settings, 0))

    def plain(item: tuple[Job, Matches]) -> Matches:
        job, found = item
        settings = ours.config.verification(job.truth.scene.dataset, "stereo")
        found = found.take(found.scores >= settings.match_threshold)
        if len(found) < MIN_INLIERS:
            return Matches.empty()
        _, mask = pydegensac.findFundamentalMatrix(
            *found.points(*ours.sides(job)), 0.5, settings.confidence, DEGENSAC_ITERATIONS, seed=0
        )
        return found.take(np.asarray(mask, bool))

    ways = {"a2b": staged, "pydegensac": plain}
    for name, inliers in race("Verifying a pair", ways, matched).items():
        errors = [
            stereo_error(
                *kept.points(*ours.sides(job)), *map(job.truth.cameras.get, (job.a, job.b))
            )
            for kept, (job, _) in zip(inliers, matched, strict=True)
        ]
        print(f"Its mAA@10 over all pairs, {name}: {accuracies(np.array(errors)).mean():.3f}")


def race_stages(scenes: list[Scene]) -> None:
    methods = {
        "a2b": Method(load_config()),
        "a2b at 8000": Method(load_config(overrides=["extract.keypoints=8000"])),
        PEER: Method(load_config(PEER)),
    }
    photos = [path for scene in scenes for path in scene.images.values()]
    race("Extracting a photo", {name: one.features for name, one in methods.items()}, photos)
    truths = map(Truth, scenes)
    jobs = [Job(truth, *pair) for truth in truths for pair in truth.pair_lists()[HEADLINE_LEVEL]]
    found = race("Matching a pair", {name: one.match for name, one in methods.items()}, jobs)
    race_verification(methods["a2b"], list(zip(jobs, found["a2b"], strict=True)))


def main(data: Path, /) -> None:
    torch.set_num_threads(1)
    keep_freed_memory()
    race_stages(list(find_scenes(data)))


if __name__ == "__main__":
    cyclopts.run(main)
