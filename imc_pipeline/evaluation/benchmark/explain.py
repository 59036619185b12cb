"""What became of each pair and each bag of a scored scene, from any source of matches."""

from collections.abc import Iterator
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
    JudgedMatches,
    TrueGeometry,
    diagnose,
)
from imc_pipeline.evaluation.benchmark.scores import BagScore, SceneScores
from imc_pipeline.evaluation.match_truth import Judgement, MatchTruth
from imc_pipeline.geometry.pose import accuracies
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
    """Those that the ground truth confirms, as for `right_tentative`."""
    unconfirmed_inliers: int
    disputed_inliers: int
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
        self._match_truth = MatchTruth(self.truth, keypoints, self._stereo)

    def inliers(self, pair: Pair) -> JudgedMatches:
        return self._judged(pair, self._stereo.get(pair, NO_MATCHES))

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

    def _account(self, pair: Pair, run: FinishedScene | None) -> PairAccount:
        assert self.scores.stereo is not None
        score = self.scores.stereo.pairs[pair]
        true = TrueGeometry(*(self.truth.cameras[image] for image in pair))
        inliers, tentative = self.inliers(pair), self._tentative(pair, run) if run else None
        rotation, translation = map(float, np.degrees(score.error))
        diagnosis = self._not_matched(pair, tentative is not None)
        diagnosis = diagnosis or diagnose(true, max(rotation, translation), inliers, tentative)
        return PairAccount(
            pair,
            (len(self._keypoints[pair[0]]), len(self._keypoints[pair[1]])),
            None if tentative is None else len(tentative),
            None if tentative is None else tentative.count(Judgement.RIGHT),
            score.matches,
            inliers.count(Judgement.RIGHT),
            inliers.count(Judgement.UNCONFIRMED),
            inliers.count(Judgement.DISPUTED),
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

    def _tentative(self, pair: Pair, run: FinishedScene) -> JudgedMatches | None:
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
        return self._judged(pair, indices)

    def _judged(self, pair: Pair, indices: np.ndarray) -> JudgedMatches:
        a, b = (self._keypoints[image][own] for image, own in zip(pair, indices.T, strict=True))
        return JudgedMatches((a, b), self._match_truth.judge(pair, indices))
