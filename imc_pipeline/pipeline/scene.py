"""One scene from its source of matches through verification, into the cache."""

from collections.abc import Iterator, Mapping
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from threading import Event

from imc_pipeline.challenge.facts import STEREO_RUNS
from imc_pipeline.config.load import source_stages, with_budget_for_files
from imc_pipeline.config.schema import TASKS, Config, Task
from imc_pipeline.engine.cache import Receipt
from imc_pipeline.engine.compute import Job, Outcome, compute
from imc_pipeline.engine.devices import Device
from imc_pipeline.engine.digests import digest
from imc_pipeline.engine.executor import Executor
from imc_pipeline.errors import InputError
from imc_pipeline.photos.scenes import Pair
from imc_pipeline.pipeline import jobs
from imc_pipeline.pipeline.cache_folder import Caches
from imc_pipeline.pipeline.inputs import CheckedImages, SceneInput
from imc_pipeline.pipeline.methods import Method
from imc_pipeline.pipeline.resources import Resources, open_resources
from imc_pipeline.pipeline.sources.choice import source_of
from imc_pipeline.pipeline.sources.files import Imports
from imc_pipeline.pipeline.sources.source import Found, Source, feature_pairs
from imc_pipeline.pipeline.sources.sparse import extract
from imc_pipeline.pipeline.stage_order import EXTRACT, STAGE_NAMES, VERIFY
from imc_pipeline.records import Matches
from imc_pipeline.retrieval.index import Index
from imc_pipeline.retrieval.pairs import likeliest_pairs
from imc_pipeline.version import __version__

BATCH = 256
"""Verification can lag so many pairs behind a GPU's matching."""
Attempt = tuple[Task, int | None]
"""A task, and the number of its run if it has several. Each fills one match file."""


@dataclass(frozen=True)
class SceneOutcome:
    found: Found
    verified: Outcome[tuple[Pair, Attempt]]

    @property
    def steps(self) -> dict[str, Outcome]:
        """A step's name ends in that of its stage."""
        return {**self.found.image_steps, **self.found.pair_steps, VERIFY: self.verified}

    @property
    def seconds(self) -> dict[str, float]:
        """The workers' time behind each stage's results."""
        seconds = dict.fromkeys(STAGE_NAMES, 0.0)
        for name, step in self.steps.items():
            seconds[name.rpartition(".")[2]] += step.seconds
        return seconds


@dataclass(frozen=True)
class ScenePipeline:
    config: Config
    resources: Resources
    source: Source
    stereo_runs: int = 1
    tasks: tuple[Task, ...] = TASKS

    @classmethod
    def of(
        cls, config: Config, resources: Resources, imports: Imports = (), stereo_runs: int = 1
    ) -> "ScenePipeline":
        if stereo_runs not in (1, STEREO_RUNS):
            raise InputError(f"--stereo-runs is 1 or {STEREO_RUNS}, not {stereo_runs}")
        config = with_budget_for_files(config) if imports else config
        source = source_of(config, imports, resources)
        used = [*dict.fromkeys(method.stage.name for method in source.methods.values()), VERIFY]
        for name in (name for name in resources.redo if name not in used):
            raise InputError(f"--redo: this run has no {name} stage, only {', '.join(used)}")
        return cls(config, resources, source, stereo_runs)

    @property
    def methods(self) -> Mapping[str, Method]:
        return self.source.methods

    @property
    def caches(self) -> Caches:
        return self.resources.caches

    @property
    def cpu(self) -> Executor:
        return self.resources.cpu

    @property
    def networks(self) -> Executor:
        return self.resources.networks

    @property
    def attempts(self) -> list[Attempt]:
        runs: list[int | None] = [*range(self.stereo_runs)] if self.stereo_runs > 1 else [None]
        return [
            (task, run) for task in self.tasks for run in (runs if task == "stereo" else [None])
        ]

    def run(self, given: SceneInput, images: CheckedImages, verify: bool = True) -> SceneOutcome:
        # Where other processes than the networks' verify, they do so for one batch during the next.
        beside = verify and self.cpu is not self.networks
        parts, later, stopped = [], [], Event()
        with ThreadPoolExecutor(1) as thread:
            try:
                for found in self.source.find(given, images, BATCH if beside else None):
                    parts.append(found)
                    work = partial(self._verify, given, found, stopped)
                    later += [thread.submit(work).result if beside else work] if verify else []
                verified = [result() for result in later]
            finally:
                stopped.set()
        return SceneOutcome(Found.of_batches(parts), Outcome.joined(verified))

    @property
    def describing(self) -> Method:
        """The extractor whose descriptors serve retrieval: that of the config's first source."""
        stages = next(iter(source_stages(self.config).values()), self.config)
        (method,) = self.resources.methods([EXTRACT], stages).values()
        return method

    def index(self, features: Mapping[str, Receipt]) -> Index:
        return Index.of(
            sorted(features),
            lambda image: self.caches.features.read(features[image].key).descriptors,
            self.config.seed,
        )

    def with_retrieved(
        self, given: SceneInput, images: CheckedImages, whole: bool = False
    ) -> SceneInput:
        """With the pairs that retrieval adds.

        Nothing is added if no image has features, or if some lack them and the `whole` is needed.
        """
        if not given.retrieve:
            return given
        extracted = extract(self.resources, self.describing, given, images)
        if not (done := extracted.done) or (whole and extracted.failed):
            return given
        ids = sorted(done)
        similarity = self.index(done).similarities()
        found = {(ids[i], ids[j]) for i, j in likeliest_pairs(similarity, given.retrieve)}
        return replace(given, listed_pairs=found | (given.listed_pairs or set()), retrieve=0)

    def _verify(
        self, given: SceneInput, found: Found, stopped: Event
    ) -> Outcome[tuple[Pair, Attempt]]:
        """Tasks with equal settings have equal keys, and so are verified once."""
        tentative = found.tentative
        pairs = feature_pairs(self.caches, found.features, list(tentative.receipts))
        settings = {t: self.config.verification(given.scene.dataset, t) for t in self.tasks}
        task_keys = {
            task: self.resources.key(VERIFY, digest(__version__, settings[task].model_dump()))
            for task in self.tasks
        }

        def content(pair: Pair, run: int | None) -> str:
            """The first of several runs is the same as a single one."""
            first = digest(self.config.seed, pairs[pair].a.digest, pairs[pair].b.digest)
            return digest(first, run) if run else first

        def job(name: tuple[Pair, Attempt]) -> Job[Matches]:
            if stopped.is_set():
                raise CancelledError
            pair, (task, run) = name
            seed = int(content(pair, run), 16) % 2**31
            return partial(jobs.verify, settings[task], pairs[pair], tentative.read(pair), seed)

        keys = {
            (pair, (task, run)): digest(task_keys[task], content(pair, run), receipt.digest)
            for pair, receipt in tentative.receipts.items()
            for task, run in self.attempts
        }
        return compute(self.cpu, self.caches.inliers, keys, job, f"{given.scene.label} {VERIFY}")


@contextmanager
def open_pipeline(
    config: Config, cache: Path, workers: int | None, device: Device, scheduler: str | None
) -> Iterator[ScenePipeline]:
    """The config's own source, with its workers and its cache."""
    with open_resources(cache, workers, device, scheduler) as resources:
        yield ScenePipeline.of(config, resources)
