"""Gathering a run's inputs and finding their faults, before the long work starts."""

import logging
import math
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from imc_pipeline.engine.compute import compute
from imc_pipeline.engine.digests import digest
from imc_pipeline.engine.executor import Executor
from imc_pipeline.errors import InputError
from imc_pipeline.photos.left_out import warn_of_left_out
from imc_pipeline.photos.masks import find_masks
from imc_pipeline.photos.pair_list import read_pair_list
from imc_pipeline.photos.scenes import Pair, Scene, find_scenes
from imc_pipeline.photos.selection import Choice, choose
from imc_pipeline.photos.sequence import fewest_in_sequence, pairs_in_sequence
from imc_pipeline.pipeline import jobs
from imc_pipeline.pipeline.cache_folder import Caches
from imc_pipeline.pipeline.jobs import Digests, ImageFile
from imc_pipeline.pipeline.methods import Method
from imc_pipeline.version import __version__

MAX_PAIRS = 2_000_000
"""In one scene. All the pairs of 2000 images reach it."""
_NAMED_IN_ERROR = 5

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class SceneInput:
    scene: Scene
    files: dict[str, ImageFile]
    listed_pairs: set[Pair] | None
    """None stands for all pairs."""
    retrieve: int = 0
    """So many more partners of each image are yet to be chosen, by its features."""

    def count(self) -> int:
        """Of the pairs, or before retrieval the most that it can come to."""
        every = math.comb(len(self.files), 2)
        if self.listed_pairs is None:
            return every
        return min(every, len(self.listed_pairs) + self.retrieve * len(self.files))

    def pairs(self) -> list[Pair]:
        """The pairs to match, tile by tile."""
        tile = {name: position // jobs.TILE for position, name in enumerate(self.files)}
        pairs = self.scene.pairs() if self.listed_pairs is None else self.listed_pairs
        return sorted(pairs, key=lambda pair: (tile[pair[0]], tile[pair[1]], pair))


@dataclass(frozen=True)
class CheckedImages:
    digests: dict[str, Digests]
    """Of each readable image."""
    unreadable: dict[str, str]
    """The cause, by image id."""

    def content(self, given: SceneInput, image: str) -> tuple[Digests, int | None]:
        """All that a stage's results on the image depend on."""
        return self.digests[image], given.files[image].orientation


def gather(
    data: Path,
    masks: Path | None,
    pairs: Path | None,
    choice: Choice = None,
    *,
    retrieve: int | None = None,
    sequence: int | None = None,
) -> list[SceneInput]:
    """The ways to choose pairs add up. With none, all pairs are matched."""
    for option, count in {"--retrieve": retrieve, "--sequence": sequence}.items():
        if count is not None and count < 1:
            raise InputError(f"{option} must be at least 1, not {count}")
    found = find_scenes(data)
    scenes = choose(found, choice)
    mask_of = find_masks(masks, data, scenes) if masks else {}
    warn_of_left_out(data, found, mask_of.values())
    # One list may serve every choice of scenes.
    listed = read_pair_list(pairs, found) if pairs else {}
    if listed and not any(listed[scene.label] for scene in scenes):
        raise InputError(f"{pairs} lists no pairs of the chosen scenes, such as {scenes[0].label}")
    inputs = []
    for scene in scenes:
        files = {
            n: ImageFile(path.absolute(), mask_of.get(path)) for n, path in scene.images.items()
        }
        # Counted first, since too many pairs would not even fit in memory.
        _check_count(scene, fewest_in_sequence(scene, sequence or 0))
        chosen = listed.get(scene.label, set()) | pairs_in_sequence(scene, sequence or 0)
        given = SceneInput(
            scene, files, chosen if pairs or retrieve or sequence else None, retrieve or 0
        )
        if len(files) == 1:
            log.warning("%s has one photo, and so no pair to match", scene.root)
        inputs.append(given)
    return inputs


def check_counts(inputs: list[SceneInput]) -> None:
    for given in inputs:
        _check_count(given.scene, given.count())


def _check_count(scene: Scene, pairs: int) -> None:
    if pairs > MAX_PAIRS:
        raise InputError(
            f"the {len(scene.images)} images of {scene.root} make {pairs:,} pairs, and a "
            f"scene's limit is {MAX_PAIRS:,}: choose fewer, as with --retrieve 20"
        )


def check_methods(executor: Executor, caches: Caches, methods: list[Method]) -> None:
    """Load each method once, so that a matcher's wrong weights do not wait for extraction."""
    for method in methods:
        loaded = compute(
            executor,
            caches.checks,
            {method: method.key},
            lambda method: partial(jobs.check_method, method),
            f"load {method.settings.method}",
        )
        if loaded.failed:
            raise InputError(f"{method.settings.method} cannot be loaded: {loaded.failed[method]}")


def check_images(
    executor: Executor, caches: Caches, inputs: list[SceneInput], skip_unreadable: bool
) -> list[CheckedImages]:
    """Decode every image that no run has decoded yet, and name all those that fail."""
    digests, unreadable = {}, {}
    for file in (file for given in inputs for file in given.files.values()):
        try:
            digests[file] = file.digests()
        except OSError as error:
            unreadable[file] = f"cannot read the image {error.filename}: {error.strerror}"
    # With the path in the key, two copies of a bad file are both named.
    keys = {file: digest(__version__, str(file.path), both) for file, both in digests.items()}
    failed = compute(
        executor, caches.checks, keys, lambda file: partial(jobs.check_image, file), "check images"
    ).failed
    for file, cause in failed.items():
        named = str(file.path) in cause or str(file.mask) in cause
        unreadable[file] = cause if named else f"cannot read the image {file.path}: {cause}"

    causes = list(unreadable.values())
    if causes and not skip_unreadable:
        more = f"; and {len(causes) - _NAMED_IN_ERROR} more" if causes[_NAMED_IN_ERROR:] else ""
        named_causes = "; ".join(causes[:_NAMED_IN_ERROR])
        raise InputError(f"{named_causes}{more}. --skip-unreadable runs without such images")
    for cause in causes:
        log.warning("skipped: %s", cause)
    return [
        CheckedImages(
            {name: digests[file] for name, file in given.files.items() if file not in unreadable},
            {name: unreadable[file] for name, file in given.files.items() if file in unreadable},
        )
        for given in inputs
    ]
