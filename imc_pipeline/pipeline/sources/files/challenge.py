"""Files in the challenge's layout. Those of a run of ours also lead to its tentative matches."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import numpy as np

from imc_pipeline.challenge.belonging import complete_provenance
from imc_pipeline.challenge.results import read_keypoints, read_matches
from imc_pipeline.challenge.submission import MATCH_FILES, Submission, open_submission
from imc_pipeline.errors import InputError, some
from imc_pipeline.photos.scenes import Pair, Scene, pair_key, split_key
from imc_pipeline.pipeline.finished import FinishedScene
from imc_pipeline.pipeline.sources.files.scene_files import (
    ReadMatches,
    as_features,
    of_one_length,
    without_confidences,
)
from imc_pipeline.provenance.record import Provenance
from imc_pipeline.records import Features, Matches
from imc_pipeline.stages.one_to_one import concatenated, distinct

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ChallengeFiles:
    path: Path
    """A folder or a zip."""
    folder: PurePosixPath
    """The scene's, within it."""
    scene: Scene
    match_files: tuple[PurePosixPath, ...]
    provenance: Provenance | None

    @classmethod
    def find(cls, submission: Submission, scenes: Sequence[Scene]) -> dict[str, "ChallengeFiles"]:
        folders, found = submission.find(scenes), {}
        names = dict.fromkeys(name for own in MATCH_FILES.values() for name in own)
        for scene in (scene for scene in scenes if scene.label in folders):
            folder = folders[scene.label]
            matches = tuple(folder / name for name in names if folder / name in submission.files)
            others = [n for n in submission.files if n.parent == folder and n.match("*match*.h5")]
            if others and not matches:
                raise InputError(
                    f"{submission.path / others[0]} is not named as the challenge's match files "
                    "are: name it matches.h5, or remove it to have the features matched"
                )
            provenance = complete_provenance(submission, scene, folder)
            found[scene.label] = cls(submission.path, folder, scene, matches, provenance)
        return found

    @property
    def name(self) -> str:
        return str(self.path / self.folder)

    @property
    def has_matches(self) -> bool:
        return bool(self.match_files)

    @property
    def states_sizes(self) -> bool:
        return self.provenance is not None

    def pairs(self) -> set[Pair]:
        found = set()
        with open_submission(self.path) as submission:
            with submission.arrays(self.folder / "keypoints.h5") as arrays:
                known = {*arrays, *self.scene.images}
            for name in self.match_files:
                with submission.arrays(name) as arrays:
                    keys = {key: split_key(key, known) for key in arrays}
                    if unknown := [key for key, pair in keys.items() if pair is None]:
                        raise InputError(
                            f"{arrays.label} has {some(unknown)}; its keys must be two different "
                            "image ids joined by '-'"
                        )
                found |= {(max(pair), min(pair)) for pair in keys.values() if pair}
        if self.provenance and self.provenance.chosen_pairs is not None:
            chosen = set(self.provenance.chosen_pairs)
            found = {pair for pair in found if pair_key(*pair) in chosen}
        return {pair for pair in found if self.scene.images.keys() >= set(pair)}

    def features(self, images: Sequence[str]) -> Iterator[tuple[str, Features]]:
        with open_submission(self.path) as submission, ExitStack() as stack:
            with submission.arrays(self.folder / "keypoints.h5") as arrays:
                keypoints = read_keypoints(arrays, self.scene.images)
            files = [self.folder / "descriptors.h5", self.folder / "scores.h5"]
            descriptors, scores = (
                stack.enter_context(submission.arrays(file)) if file in submission.files else {}
                for file in files
            )

            def read(image: str) -> tuple[str, Features]:
                own = keypoints[image], descriptors.get(image), scores.get(image)
                return image, as_features(self.scene.images[image], *own, f"{self.name}: {image!r}")

            yield from of_one_length(map(read, images), self.name)

    def matches(self, pairs: Sequence[Pair], keypoints: Mapping[str, np.ndarray]) -> ReadMatches:
        """Where each task has a file, a pair has the matches of both."""
        stored: dict[Pair, list[Matches]] = {}
        with open_submission(self.path) as submission:
            # Also those of unreadable images, which the match files may refer to.
            keypoints = {**self._others(submission, keypoints), **keypoints}
            for name in self.match_files:
                with submission.arrays(name) as arrays:
                    for pair, indices in read_matches(arrays, keypoints).items():
                        stored.setdefault(pair, []).append(without_confidences(indices))
        found = {pair: distinct(concatenated(stored[pair])) for pair in pairs if pair in stored}
        if self.provenance is None:
            return ReadMatches(found)
        independent = self.provenance.independent_pairs
        if (tentative := self._tentative(found)) is not None:
            return ReadMatches(tentative, tuple(self.provenance.every_source()), independent)
        log.warning(
            "%s: the run's cache lacks its tentative matches, so its verified ones are taken",
            self.name,
        )
        return ReadMatches(found, independent_pairs=independent)

    def _others(self, submission: Submission, known: Mapping) -> dict[str, np.ndarray]:
        whole = len(known) == len(self.scene.images)
        return {} if whole else submission.keypoints(self.folder, self.scene)

    def _tentative(self, verified: Mapping[Pair, Matches]) -> dict[Pair, Matches] | None:
        """None unless the cache holds all the `verified` matches, which may have been edited."""
        if not self.path.is_dir():
            return None
        found: dict[Pair, Matches] = {}
        with FinishedScene(self.path / self.folder) as run:
            for pair, inliers in verified.items():
                with suppress(InputError):  # The pair was not chosen, or is lost from the cache.
                    found[pair] = run.tentative(*pair)
                own = distinct(found.get(pair, Matches.empty()))
                if len(distinct(concatenated([own, inliers]))) > len(own):
                    return None
        return found or None
