"""The stereo task: each pair's pose from its matches, and with depth, its keypoints' accuracy."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from imc_pipeline.challenge.ground_truth import Truth
from imc_pipeline.challenge.results import NO_MATCHES
from imc_pipeline.engine.executor import Executor, Failure
from imc_pipeline.errors import InputError
from imc_pipeline.evaluation.benchmark.reprojection import (
    KeypointsWithDepth,
    PosedKeypoints,
    matching_score,
    repeatability,
)
from imc_pipeline.evaluation.benchmark.scores import PairScore, StereoScores
from imc_pipeline.geometry.pose import stereo_error
from imc_pipeline.photos.scenes import Pair, pair_key


@dataclass(frozen=True, eq=False)
class _Job:
    pair: Pair
    a: PosedKeypoints
    b: PosedKeypoints
    matches: np.ndarray


def score_stereo(
    truth: Truth,
    levels: dict[str, list[Pair]],
    keypoints: Mapping[str, np.ndarray],
    matches: Mapping[Pair, np.ndarray],
    executor: Executor,
) -> StereoScores:
    """Score every pair that any of the `levels` lists."""
    pairs = sorted({pair for listed in levels.values() for pair in listed})
    views = _views(truth, {image for pair in pairs for image in pair}, keypoints)
    jobs = [_Job((a, b), views[a], views[b], matches.get((a, b), NO_MATCHES)) for a, b in pairs]
    scores = {}
    for job, result in executor.map(_score_pair, jobs, f"{truth.scene.label}: stereo"):
        if isinstance(result, Failure):
            pair = f"{pair_key(*job.pair)} of {truth.scene.label}"
            raise InputError(f"{pair} could not be scored: {result.reason}")
        scores[job.pair] = result
    return StereoScores({pair: scores[pair] for pair in pairs}, levels)


def _views(
    truth: Truth, ids: Collection[str], keypoints: Mapping[str, np.ndarray]
) -> dict[str, PosedKeypoints]:
    """Each depth map is read once, here, and not for each of its image's pairs."""
    if not truth.has_depth:
        return {image: PosedKeypoints(truth.cameras[image], keypoints[image]) for image in ids}
    return {
        image: KeypointsWithDepth.sample(truth.cameras[image], keypoints[image], truth.depth(image))
        for image in sorted(ids)
    }


def _score_pair(job: _Job) -> PairScore:
    a, b, matches = job.a, job.b, job.matches
    error = stereo_error(a.keypoints[matches[:, 0]], b.keypoints[matches[:, 1]], a.camera, b.camera)
    if isinstance(a, KeypointsWithDepth) and isinstance(b, KeypointsWithDepth):
        return PairScore(len(matches), error, repeatability(a, b), matching_score(a, b, matches))
    return PairScore(len(matches), error)
