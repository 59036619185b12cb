"""One scene through extract, anchors, match, filter and verify, into the cache."""

from collections.abc import Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from threading import Event

from imc_pipeline.config.schema import TASKS, Config, Task
from imc_pipeline.engine.atomic import remove_partials
from imc_pipeline.engine.cache import Cache
from imc_pipeline.engine.compute import Job, Outcome, compute
from imc_pipeline.engine.digests import digest
from imc_pipeline.engine.executor import Executor, open_executor
from imc_pipeline.engine.locks import lock_folder
from imc_pipeline.photos.scenes import Pair
from imc_pipeline.pipeline import jobs
from imc_pipeline.pipeline.cache_folder import FORMAT, Caches, Method, anchors_key, matches_key
from imc_pipeline.pipeline.inputs import CheckedImages, SceneInput
from imc_pipeline.pipeline.jobs import FeaturePair
from imc_pipeline.pipeline.memory import smaller_photos
from imc_pipeline.records import Anchors, Features, Matches
from imc_pipeline.stages.retrieve import likeliest_pairs, similarities
from imc_pipeline.version import __version__

BATCH = 256
"""Pairs. Verification can lag so far behind a GPU's matching."""
Attempt = tuple[Task, int | None]
"""A task, and the number of its run if it has several. Each fills one match file."""


@dataclass(frozen=True)
class SceneOutcome:
    extract: Outcome[str]
    anchors: Outcome[Pair]
    match: Outcome[Pair]
    filter: Outcome[Pair]
    verify: Outcome[tuple[Pair, Attempt]]


@dataclass(frozen=True)
class Stages:
    config: Config
    methods: dict[str, Method]
    """By stage. A stage that the config turns off has none."""
    caches: Caches
    networks: Executor
    """Runs the stages that may use a GPU."""
    cpu: Executor
    stereo_runs: int = 1

    @property
    def attempts(self) -> list[Attempt]:
        runs: list[int | None] = [*range(self.stereo_runs)] if self.stereo_runs > 1 else [None]
        return [*(("stereo", run) for run in runs), ("multiview", None)]

    def run(self, given: SceneInput, images: CheckedImages, verify: bool = True) -> SceneOutcome:
        features = self._extract(given, images)
        pairs = {
            (a, b): FeaturePair(
                self.caches.features_folder, features.done[a], features.done[b], (a, b)
            )
            for a, b in given.pairs()
            if a in features.done and b in features.done
        }
        label, stopped = given.scene.label, Event()
        # Where other processes than the networks' verify, they do so for one batch during the next.
        beside = verify and self.cpu is not self.networks
        batches = _batches(pairs, BATCH) if beside else [pairs]
        anchors, matches, filtered, later = [], [], [], []
        with ThreadPoolExecutor(1) as thread:
            try:
                for batch in batches:
                    anchors.append(self._find_anchors(label, batch))
                    matches.append(self._match(label, batch, anchors[-1]))
                    filtered.append(self._filter(label, batch, anchors[-1], matches[-1]))
                    tentative = filtered[-1] if "filter" in self.methods else matches[-1]
                    work = partial(self._verify, given, batch, tentative, stopped)
                    later += [thread.submit(work).result if beside else work] if verify else []
                verified = [result() for result in later]
            finally:
                stopped.set()
        return SceneOutcome(
            features,
            Outcome.joined(anchors),
            Outcome.joined(matches),
            Outcome.joined(filtered),
            Outcome.joined(verified),
        )

    def with_retrieved(self, given: SceneInput, images: CheckedImages) -> SceneInput:
        """With the pairs that retrieval adds, for which the images are extracted."""
        if not given.retrieve or not (done := self._extract(given, images).done):
            return given
        ids = sorted(done)
        similarity = similarities(
            ids,
            lambda image: self.caches.features.read(done[image].key).descriptors,
            self.config.seed,
        )
        found = {(ids[i], ids[j]) for i, j in likeliest_pairs(similarity, given.retrieve)}
        return replace(given, listed_pairs=found | (given.listed_pairs or set()), retrieve=0)

    def anchors_of(self, pair: Pair, anchors: Outcome[Pair]) -> Anchors:
        found = anchors.done.get(pair)
        return self.caches.anchors.read(found.key) if found else Anchors.empty()

    @property
    def tentative(self) -> Cache[Matches]:
        """Where the matches lie that go to verification."""
        return self.caches.filtered if "filter" in self.methods else self.caches.matches

    def _extract(self, given: SceneInput, images: CheckedImages) -> Outcome[str]:
        method = self.methods["extract"]

        def job(name: str) -> Job[Features]:
            return partial(jobs.extract, method, given.files[name], images.digests[name])

        keys = {
            name: digest(method.key, both, given.files[name].orientation)
            for name, both in images.digests.items()
        }
        description = f"{given.scene.label} extract"
        outcome = compute(self.networks, self.caches.features, keys, job, description)
        # That signal is how the system ends a process whose memory it needs.
        hint = f", perhaps out of memory: {smaller_photos(self.config.extract.long_side)}"
        failed = {
            name: cause + hint * ("SIGKILL" in cause) for name, cause in outcome.failed.items()
        }
        return Outcome(outcome.done, failed)

    def _find_anchors(self, label: str, pairs: dict[Pair, FeaturePair]) -> Outcome[Pair]:
        if "anchors" not in self.methods:
            return Outcome()
        method = self.methods["anchors"]

        def job(pair: Pair) -> Job[Anchors]:
            return partial(jobs.find_anchors, method, pairs[pair])

        keys = {pair: anchors_key(method.key, f.a.digest, f.b.digest) for pair, f in pairs.items()}
        return compute(self.networks, self.caches.anchors, keys, job, f"{label} anchors")

    def _match(
        self, label: str, pairs: dict[Pair, FeaturePair], anchors: Outcome[Pair]
    ) -> Outcome[Pair]:
        method = self.methods["match"]

        def key(pair: Pair) -> str:
            found, both = anchors.done.get(pair), pairs[pair]
            return matches_key(method.key, both.a.digest, both.b.digest, found)

        def job(pair: Pair) -> Job[Matches]:
            return partial(jobs.match, method, pairs[pair], self.anchors_of(pair, anchors))

        keys = {pair: key(pair) for pair in pairs if pair not in anchors.failed}
        return compute(self.networks, self.caches.matches, keys, job, f"{label} match")

    def _filter(
        self,
        label: str,
        pairs: dict[Pair, FeaturePair],
        anchors: Outcome[Pair],
        matches: Outcome[Pair],
    ) -> Outcome[Pair]:
        if "filter" not in self.methods:
            return Outcome()
        method = self.methods["filter"]

        def job(pair: Pair) -> Job[Matches]:
            given = self.anchors_of(pair, anchors), self.caches.matches.read(matches.done[pair].key)
            return partial(jobs.rescore, method, pairs[pair], *given)

        # The matches' key covers the features and the anchors.
        keys = {pair: digest(method.key, m.key, m.digest) for pair, m in matches.done.items()}
        return compute(self.networks, self.caches.filtered, keys, job, f"{label} filter")

    def _verify(
        self,
        given: SceneInput,
        pairs: dict[Pair, FeaturePair],
        matches: Outcome[Pair],
        stopped: Event,
    ) -> Outcome[tuple[Pair, Attempt]]:
        """Tasks with equal settings have equal keys, and so are verified once."""
        settings = {task: self.config.verification(given.scene.dataset, task) for task in TASKS}
        task_keys = {task: digest(__version__, settings[task].model_dump()) for task in TASKS}

        def content(pair: Pair, run: int | None) -> str:
            """The first of several runs is the same as a single one."""
            first = digest(self.config.seed, pairs[pair].a.digest, pairs[pair].b.digest)
            return digest(first, run) if run else first

        def job(name: tuple[Pair, Attempt]) -> Job[Matches]:
            if stopped.is_set():
                raise CancelledError
            pair, (task, run) = name
            tentative = self.tentative.read(matches.done[pair].key)
            seed = int(content(pair, run), 16) % 2**31
            return partial(jobs.verify, settings[task], pairs[pair], tentative, seed)

        keys = {
            (pair, (task, run)): digest(task_keys[task], content(pair, run), receipt.digest)
            for pair, receipt in matches.done.items()
            for task, run in self.attempts
        }
        return compute(self.cpu, self.caches.inliers, keys, job, f"{given.scene.label} verify")


def _batches(pairs: dict[Pair, FeaturePair], size: int) -> list[dict[Pair, FeaturePair]]:
    items = list(pairs.items())
    return [dict(items[start : start + size]) for start in range(0, len(items), size)]


@contextmanager
def open_stages(
    config: Config,
    cache: Path,
    workers: int | None,
    device: str,
    scheduler: str | None,
    stereo_runs: int = 1,
) -> Iterator[Stages]:
    """The config's stages, with their workers, on a cache folder that no other run may use."""
    methods = {
        stage: Method.of(settings, device)
        for stage in ("extract", "anchors", "match", "filter")
        if (settings := getattr(config, stage)).method != "none" or stage in ("extract", "match")
    }
    with ExitStack() as stack:
        networks = cpu = stack.enter_context(open_executor(workers, scheduler))
        if device != "cpu":
            networks = stack.enter_context(open_executor(workers, scheduler, device))
        stack.enter_context(lock_folder(cache / FORMAT))
        caches = stack.enter_context(closing(Caches(cache)))
        remove_partials(caches.features_folder)
        yield Stages(config, methods, caches, networks, cpu, stereo_runs)
