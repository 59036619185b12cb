"""What became of each pair and each bag of a scored scene, from any source of matches."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from imc_pipeline.challenge.ground_truth import HEADLINE_LEVEL, Truth
from imc_pipeline.challenge.results import NO_MATCHES
from imc_pipeline.challenge.submission import open_submission
from imc_pipeline.errors import InputError
from imc_pipeline.evaluation.benchmark.failure_causes import (
    Cause,
    Diagnosis,
    Points,
    TrueGeometry,
    diagnose,
)
from imc_pipeline.evaluation.benchmark.scores import BagScore, SceneScores
from imc_pipeline.geometry.pose import accuracies
from imc_pipeline.photos.images import read_header
from imc_pipeline.photos.scenes import Pair, pair_key
from imc_pipeline.pipeline.finished import FinishedScene
from imc_pipeline.provenance.record import FILE_NAME, parse_provenance
from imc_pipeline.provenance.sharing import without_paths


@dataclass(frozen=True)
class PairAccount:
    """A stereo pair, from its keypoints to its pose. None stands for what cannot be known."""

    pair: Pair
    keypoints: tuple[int, int]
    tentative: int | None
    right_tentative: int | None
    inliers: int
    right_inliers: int
    errors: tuple[float, float] | None
    """Of rotation and translation, in degrees; None if the matches gave no pose."""
    maa: float
    """The share of the thresholds, from 1 to 10 degrees, that the pair meets."""
    diagnosis: Diagnosis | None
    """None unless the pair failed."""

    @property
    def error(self) -> float:
        return max(self.errors) if self.errors else np.inf


class ExplainedScene:
    """One entry's results on one scene, beside their scores. Of three stereo runs, the first."""

    def __init__(self, results: Path, scores: SceneScores) -> None:
        self.scores, self.scene, self.truth = scores, scores.scene, Truth(scores.scene)
        with open_submission(results) as submission:
            folder = submission.find([self.scene])[self.scene.label]
            self.folder, self._provenance = results / folder, None
            with suppress(InputError), submission.local(folder / FILE_NAME) as path:
                self._provenance = parse_provenance(path)
            self._keypoints = keypoints = submission.keypoints(folder, self.scene)
            self._stereo = submission.matches(folder, "stereo", keypoints) if scores.stereo else {}
            self._multiview = (
                submission.matches(folder, "multiview", keypoints) if scores.multiview else {}
            )

    def inliers(self, pair: Pair) -> Points:
        return self._points(pair, self._stereo.get(pair, NO_MATCHES))

    def geometry(self, pair: Pair) -> TrueGeometry:
        a, b = (self.truth.cameras[image] for image in pair)
        return TrueGeometry(a, b, max(self._long_sides[image] for image in pair))

    @cached_property
    def pairs(self) -> dict[Pair, PairAccount]:
        """The pairs that the stereo score covers."""
        listed = self.scores.stereo.levels[HEADLINE_LEVEL] if self.scores.stereo else []
        with ExitStack() as stack:
            run = None
            with suppress(InputError, NotADirectoryError):  # Only a run of ours has a cache.
                run = stack.enter_context(FinishedScene(self.folder))
            return {pair: self._account(pair, run) for pair in listed}

    def missing_photos(self, bag: BagScore) -> Iterator[tuple[str, int | None]]:
        """Each photo that a bag's model lacks, with its most matches with another of the bag.

        That is None if the benchmark gives COLMAP none of its pairs, for want of shared points.
        """
        for image in bag.missing:
            pairs = {(max(image, other), min(image, other)) for other in bag.images} & self._tied
            yield image, max((len(self._multiview.get(pair, ())) for pair in pairs), default=None)

    @cached_property
    def _chosen(self) -> set[str] | None:
        keys = self._provenance.chosen_pairs if self._provenance else None
        return None if keys is None else set(keys)

    @cached_property
    def _tied(self) -> set[Pair]:
        return set(self.truth.tied_pairs)

    @cached_property
    def _long_sides(self) -> Mapping[str, int]:
        sides = dict.fromkeys(self.truth.ids, 0)
        for image in sides:
            with suppress(InputError):  # A run may have skipped it as unreadable.
                sides[image] = max(read_header(self.scene.images[image]).size)
        return sides

    def _account(self, pair: Pair, run: FinishedScene | None) -> PairAccount:
        assert self.scores.stereo is not None
        score, true = self.scores.stereo.pairs[pair], self.geometry(pair)
        inliers, tentative = self.inliers(pair), self._tentative(pair, run) if run else None
        rotation, translation = map(float, np.degrees(score.error))
        diagnosis = self._not_matched(pair, tentative is not None)
        diagnosis = diagnosis or diagnose(true, max(rotation, translation), inliers, tentative)
        return PairAccount(
            pair,
            (len(self._keypoints[pair[0]]), len(self._keypoints[pair[1]])),
            None if tentative is None else len(tentative[0]),
            None if tentative is None else int(true.is_right(tentative).sum()),
            score.matches,
            int(true.is_right(inliers).sum()),
            None if score.failed else (rotation, translation),
            float(accuracies(np.array([score.error])).mean()),
            diagnosis,
        )

    def _not_matched(self, pair: Pair, has_tentative: bool) -> Diagnosis | None:
        if len(self._stereo.get(pair, ())):
            return None
        summary = self._provenance.summary if self._provenance else None
        for image in (image for image in pair if not len(self._keypoints[image])):
            cause = summary.failed_images.get(image) if summary else None
            cause = without_paths(cause or "no keypoints")  # Earlier releases stored them.
            return Diagnosis(Cause.NOT_MATCHED, f"{image}: {cause}")
        if summary and (cause := summary.failed_pairs.get(pair_key(*pair))):
            return Diagnosis(Cause.NOT_MATCHED, cause)
        if pair not in self._stereo:
            return Diagnosis(Cause.NOT_MATCHED, "the match file lacks this pair")
        # A run writes the pairs that it did not choose without matches, as a submission needs.
        if self._chosen is not None:
            unchosen = Diagnosis(Cause.NOT_MATCHED, "the run did not choose this pair")
            return None if pair_key(*pair) in self._chosen else unchosen
        if summary and summary.pairs < len(self._stereo) and not has_tentative:
            # Releases up to 0.3.0 did not record which pairs were chosen.
            evidence = f"the run chose {summary.pairs} pairs, and perhaps not this one"
            return Diagnosis(Cause.UNEXPLAINED, evidence)
        return None

    def _tentative(self, pair: Pair, run: FinishedScene) -> Points | None:
        """None if the cache lacks them, or if the h5 files were changed after the run."""
        try:
            indices = run.tentative(*pair).indices
        except InputError:
            return None
        counts = [len(self._keypoints[image]) for image in pair]
        as_number = np.array([counts[1], 1])
        kept = self._stereo.get(pair, NO_MATCHES)
        if (indices >= counts).any() or not np.isin(kept @ as_number, indices @ as_number).all():
            return None
        return self._points(pair, indices)

    def _points(self, pair: Pair, indices: np.ndarray) -> Points:
        return self._keypoints[pair[0]][indices[:, 0]], self._keypoints[pair[1]][indices[:, 1]]
