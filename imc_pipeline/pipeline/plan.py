"""A dry run: what a run would find in its cache, and what the rest would cost.

The cached work is counted by the run's own code, with workers that do nothing. The costs are
measured on a few pairs of each dataset, so they hold for any method and machine.
"""

import shutil
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from imc_pipeline.config.schema import Config
from imc_pipeline.engine.executor import Executor, Failure
from imc_pipeline.engine.local import worker_environments
from imc_pipeline.engine.pool import Item, Result
from imc_pipeline.errors import InputError
from imc_pipeline.photos.scenes import Pair
from imc_pipeline.photos.selection import Choice
from imc_pipeline.pipeline.cache_folder import Caches
from imc_pipeline.pipeline.inputs import (
    CheckedImages,
    SceneInput,
    check_counts,
    check_images,
    check_methods,
    gather,
)
from imc_pipeline.pipeline.outputs import refuse_foreign_files
from imc_pipeline.pipeline.resources import open_resources, stage_names
from imc_pipeline.pipeline.run import CACHE_NAME
from imc_pipeline.pipeline.scene import SceneOutcome, ScenePipeline
from imc_pipeline.pipeline.sources.files import Paths, find_imports
from imc_pipeline.pipeline.stage_order import VERIFY

SAMPLED_PAIRS = 6
"""Of each dataset, whose photos are alike in size. They take some seconds with the default."""
H5_ARRAY_BYTES = 400
"""What HDF5 takes for an array beside its values."""


@dataclass(frozen=True)
class ScenePlan:
    label: str
    images: int
    pairs: int
    """Before retrieval, the most that it can come to."""
    cached_images: int
    cached_pairs: int
    """Those that are matched and verified."""
    seconds: float
    """The workers' time for what is not cached."""
    cache_bytes: float
    """What the cache would gain."""
    output_bytes: float


@dataclass(frozen=True)
class Plan:
    scenes: list[ScenePlan]
    workers: int
    """Those of a cluster are not known, and count as one."""
    free_bytes: int
    """On the output's disk."""


@dataclass(frozen=True)
class _Costs:
    seconds: dict[str, float]
    """Of each step, for one image or pair."""
    image_bytes: tuple[float, float]
    """In the cache and in the output."""
    pair_bytes: tuple[float, float]


class _IdlePool:
    def map(
        self, function: Callable[[Item], Result], items: Iterator[Item]
    ) -> Iterator[tuple[Item, Failure]]:
        return ((item, Failure("not computed yet")) for item in items)

    def close(self) -> None:
        """It has no workers to stop."""


def plan(
    data: Path,
    out: Path,
    config: Config,
    *,
    from_: Paths = (),
    scenes: Choice = None,
    masks: Path | None = None,
    pairs: Path | None = None,
    retrieve: int | None = None,
    sequence: int | None = None,
    skip_unreadable: bool = False,
    stereo_runs: int = 1,
    redo: str | Sequence[str] = (),
    cache: Path | None = None,
    workers: int | None = None,
    device: str = "cpu",
    scheduler: str | None = None,
) -> Plan:
    """What `run` would do with these arguments. It finds the same faults, and changes no file."""
    inputs = gather(data, masks, pairs, scenes, retrieve=retrieve, sequence=sequence)
    inputs, imports = find_imports(from_, inputs, out)
    check_counts(inputs)
    for given in inputs:
        refuse_foreign_files(out / given.scene.label)
    cache, idle = cache or out / CACHE_NAME, Executor(_IdlePool())
    # A cluster's workers see only the shared folders.
    place = _nearest_folder(cache) if scheduler else None
    with (
        tempfile.TemporaryDirectory(prefix=".imc-plan-", dir=place) as folder,
        open_resources(Path(folder, "sample"), 1, device, scheduler) as working,
        closing(Caches(Path(folder, "overlay"), behind=cache)) as overlay,
    ):
        sampler = ScenePipeline.of(config, working, imports, stereo_runs)
        resting = replace(working, caches=overlay, networks=idle, cpu=idle, redo=stage_names(redo))
        counter = ScenePipeline.of(config, resting, imports, stereo_runs)
        checked = check_images(working.cpu, overlay, inputs, skip_unreadable)
        check_methods(working.networks, overlay, list(counter.methods.values()))
        costs: dict[str, _Costs] = {}
        plans = []
        for given, images in zip(inputs, checked, strict=True):
            chosen = counter.with_retrieved(given, images, whole=True)
            cached, dataset = counter.run(chosen, images), given.scene.dataset
            if dataset not in costs and (sample := _sample(chosen, images, cached)):
                costs[dataset] = _measure(sampler, chosen, images, sample)
            own = costs.get(dataset, _Costs({}, (0, 0), (0, 0)))
            plans.append(_scene_plan(chosen, images, cached, own, len(counter.attempts)))
    count = 1 if scheduler else len(worker_environments(workers, device))
    return Plan(plans, count, shutil.disk_usage(_nearest_folder(out)).free)


def _sample(given: SceneInput, images: CheckedImages, cached: SceneOutcome) -> list[Pair]:
    """Pairs from all over the scene."""
    # Before retrieval there may be none. All the pairs of a large scene would not fit in memory.
    listed = given.pairs() or [(b, a) for a, b in pairwise(given.files)]
    if not cached.found.pair_steps:  # Files, whose other pairs cost nothing.
        listed = list(cached.found.tentative.receipts)
    readable = [pair for pair in listed if set(pair) <= images.digests.keys()]
    return [
        readable[i] for i in np.random.default_rng(0).permutation(len(readable))[:SAMPLED_PAIRS]
    ]


def _measure(
    pipeline: ScenePipeline, given: SceneInput, images: CheckedImages, pairs: list[Pair]
) -> _Costs:
    digests = {image: images.digests[image] for pair in pairs for image in pair}
    caches = pipeline.caches
    tables = [caches.features, caches.assembled_features], [*caches.pairs.values(), caches.inliers]
    before = [sum(cache.added_bytes for cache in own) for own in tables]
    outcome = pipeline.run(replace(given, listed_pairs=set(pairs)), CheckedImages(digests, {}))
    for name, step in outcome.steps.items():
        if step.failed and not step.done:
            raise InputError(f"{name} fails on {given.scene.label}: {min(step.failed.values())}")
    added = [
        sum(c.added_bytes for c in own) - then for own, then in zip(tables, before, strict=True)
    ]
    features = [caches.features.read(receipt.key) for receipt in outcome.found.features.values()]
    written = sum(f.keypoints.nbytes + f.descriptors.nbytes + f.scores.nbytes for f in features)
    inliers = [caches.inliers.read(receipt.key) for receipt in outcome.verified.done.values()]
    matches = sum(found.indices.nbytes + H5_ARRAY_BYTES for found in inliers)
    seconds = {name: _typical_seconds(step.done) for name, step in outcome.steps.items()}
    return _Costs(
        seconds,
        (added[0] / len(features), written / len(features)),
        (added[1] / len(pairs), matches / len(pairs)),
    )


def _typical_seconds(receipts: dict) -> float:
    """The mean without the slowest result, which is mostly the first of a cold worker."""
    seconds = sorted(receipt.seconds for receipt in receipts.values())
    return float(np.mean(seconds[:-1] or seconds or [0]))


def _scene_plan(
    given: SceneInput, images: CheckedImages, cached: SceneOutcome, costs: _Costs, attempts: int
) -> ScenePlan:
    found, count = cached.found, len(images.digests)
    pairs = given.count() if found.pair_steps else len(found.tentative.receipts)
    wanted = dict.fromkeys(found.image_steps, count) | dict.fromkeys(found.pair_steps, pairs)
    wanted[VERIFY] = pairs * attempts
    seconds = sum(
        (wanted[name] - len(step.done)) * costs.seconds.get(name, 0)
        for name, step in cached.steps.items()
    )
    verified = len(cached.verified.done) // attempts
    # Features that no worker computes count as cached once all the pairs are.
    default = count if verified == pairs else 0
    extracted = min((len(step.done) for step in found.image_steps.values()), default=default)
    return ScenePlan(
        *(given.scene.label, count, pairs, extracted, verified, seconds),
        (count - extracted) * costs.image_bytes[0] + (pairs - verified) * costs.pair_bytes[0],
        count * costs.image_bytes[1] + pairs * costs.pair_bytes[1],
    )


def _nearest_folder(path: Path) -> Path:
    return next(folder for folder in (path, *path.absolute().parents) if folder.is_dir())
