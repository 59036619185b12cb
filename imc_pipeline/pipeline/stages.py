"""One scene through extract, anchors, match and verify, into the cache."""

from dataclasses import dataclass
from functools import partial

from imc_pipeline import __version__
from imc_pipeline.config.schema import TASKS, Config, Task
from imc_pipeline.data.records import Anchors, Features, Matches
from imc_pipeline.data.scenes import Pair
from imc_pipeline.engine.compute import Job, Outcome, compute
from imc_pipeline.engine.digests import digest
from imc_pipeline.engine.executor import Executor
from imc_pipeline.pipeline import jobs
from imc_pipeline.pipeline.caches import Caches, Method, anchors_key, matches_key
from imc_pipeline.pipeline.inputs import CheckedImages, SceneInput
from imc_pipeline.pipeline.jobs import FeaturePair


@dataclass(frozen=True)
class SceneOutcome:
    extract: Outcome[str]
    anchors: Outcome[Pair]
    match: Outcome[Pair]
    verify: Outcome[tuple[Pair, Task]]


@dataclass(frozen=True)
class Stages:
    config: Config
    methods: dict[str, Method]
    """By stage. A config without anchors has no method for them."""
    caches: Caches
    networks: Executor
    """Runs the stages that may use a GPU."""
    cpu: Executor

    def run(self, given: SceneInput, images: CheckedImages) -> SceneOutcome:
        features = self._extract(given, images)
        pairs = {
            (a, b): FeaturePair(self.caches.features_folder, features.done[a], features.done[b])
            for a, b in given.pairs()
            if a in features.done and b in features.done
        }
        label = given.scene.label
        anchors = self._find_anchors(label, pairs)
        matches = self._match(label, pairs, anchors)
        return SceneOutcome(features, anchors, matches, self._verify(given, pairs, matches))

    def _extract(self, given: SceneInput, images: CheckedImages) -> Outcome[str]:
        method = self.methods["extract"]

        def job(name: str) -> Job[Features]:
            return partial(jobs.extract, method, given.files[name], images.digests[name])

        keys = {name: digest(method.key, both) for name, both in images.digests.items()}
        return compute(
            self.networks, self.caches.features, keys, job, f"{given.scene.label} extract"
        )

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
            found = anchors.done.get(pair)
            seeds = self.caches.anchors.read(found.key) if found else Anchors.empty()
            return partial(jobs.match, method, pairs[pair], seeds)

        keys = {pair: key(pair) for pair in pairs if pair not in anchors.failed}
        return compute(self.networks, self.caches.matches, keys, job, f"{label} match")

    def _verify(
        self, given: SceneInput, pairs: dict[Pair, FeaturePair], matches: Outcome[Pair]
    ) -> Outcome[tuple[Pair, Task]]:
        """Tasks with equal settings have equal keys, and so are verified once."""
        settings = {task: self.config.verification(given.scene.dataset, task) for task in TASKS}
        task_keys = {task: digest(__version__, settings[task].model_dump()) for task in TASKS}

        def content(pair: Pair) -> str:
            return digest(self.config.seed, pairs[pair].a.digest, pairs[pair].b.digest)

        def job(name: tuple[Pair, Task]) -> Job[Matches]:
            pair, task = name
            tentative = self.caches.matches.read(matches.done[pair].key)
            seed = int(content(pair), 16) % 2**31
            return partial(jobs.verify, settings[task], pairs[pair], tentative, seed)

        keys = {
            (pair, task): digest(task_keys[task], content(pair), receipt.digest)
            for pair, receipt in matches.done.items()
            for task in TASKS
        }
        return compute(self.cpu, self.caches.inliers, keys, job, f"{given.scene.label} verify")
