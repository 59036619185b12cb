"""Which matches the ground truth confirms: by its depth maps, or else by third views.

The distance from the true epipolar line can show that a match is wrong, but never that it is
right. A matcher that looks where its own geometry points always finds something on that line.
"""

from collections.abc import Mapping
from enum import IntEnum
from functools import cache

import numpy as np

from imc_pipeline.challenge.covisibility import depth_at
from imc_pipeline.challenge.ground_truth import Truth
from imc_pipeline.estimation.homography import USUAL_SIDE
from imc_pipeline.geometry.camera import Camera
from imc_pipeline.geometry.epipolar import fundamental_matrix, sampson_distance
from imc_pipeline.photos.scenes import Pair

EPIPOLAR_PIXELS = 2.0
"""The largest Sampson distance of a right match. That is about 3 px from the true epipolar line in
one image, which leaves room for the errors of the ground truth."""
DEPTH_PIXELS = 3.0
"""The largest distance of a right match from where the true depth puts it."""
THIRD_VIEW_PIXELS = 2.0
"""How far a keypoint may lie along its epipolar line from where a third view puts it. On held-out
photos, nine tenths of the confident matches pass, and under a fifth of those in a blank sky."""
THIRD_VIEWS = 8
"""A photo's keypoints are looked up in so many other photos: those with the most matches."""
LEAST_LEVERAGE = 0.5
"""A third view can tell a point's depth if a step of one pixel along the epipolar line moves the
point by at least so many pixels in that view."""


class Judgement(IntEnum):
    WRONG = 0
    """It is off the true epipolar line, or not where the true depth puts it."""
    DISPUTED = 1
    """It is on the line, but at least half of its third views see its keypoint at another depth."""
    UNCONFIRMED = 2
    """It is on the line, and nothing more is known."""
    RIGHT = 3


def confirmed_share(judgements: np.ndarray) -> float:
    """The precision among the matches that the truth can judge; NaN if there are none."""
    judged = np.count_nonzero(judgements != Judgement.UNCONFIRMED)
    return np.count_nonzero(judgements == Judgement.RIGHT) / judged if judged else np.nan


def epipolar_tolerance(a: Camera, b: Camera) -> float:
    """In pixels."""
    return EPIPOLAR_PIXELS * max(_pixel(a), _pixel(b))


def on_epipolar_lines(a: Camera, b: Camera, in_a: np.ndarray, in_b: np.ndarray) -> np.ndarray:
    """Whether each of the (M, 2) matched pixels fits the true cameras."""
    if np.allclose(a.centre, b.centre, rtol=1e-12, atol=1e-12):
        # Cameras at one position have no epipolar lines, and their rays must coincide.
        seen, _ = b.project(a.lift(in_a, np.ones(len(in_a))))
        return np.linalg.norm(seen - in_b, axis=1) < 2 * epipolar_tolerance(a, b)
    return sampson_distance(fundamental_matrix(a, b), in_a, in_b) < epipolar_tolerance(a, b)


class MatchTruth:
    """Judges matches among one scene's (N, 2) `keypoints`.

    The scene's (M, 2) `matches` tell where third views see a keypoint. Each is used only if it is
    on its own epipolar line.
    """

    def __init__(
        self,
        truth: Truth,
        keypoints: Mapping[str, np.ndarray],
        matches: Mapping[Pair, np.ndarray],
    ) -> None:
        self._truth, self._keypoints, self._matches = truth, keypoints, matches
        self._has_depth = truth.has_depth
        self._depths = cache(lambda image: depth_at(truth.depth(image), keypoints[image]))
        self._sightings = cache(self._find_sightings)

    def judge(self, pair: Pair, indices: np.ndarray) -> np.ndarray:
        """The (M,) `Judgement` of each of the pair's (M, 2) matches."""
        sides = (pair, indices), (pair[::-1], indices[:, ::-1])
        agreeing, voting = np.sum([self._votes(*side) for side in sides], axis=0)
        judged = np.where(2 * agreeing > voting, Judgement.RIGHT, Judgement.DISPUTED)
        judged[voting == 0] = Judgement.UNCONFIRMED
        if self._has_depth:
            # On a silhouette, one of the two depths may be that of the background.
            errors = np.fmin(*(self._depth_errors(*side) for side in sides))
            judged[errors < DEPTH_PIXELS] = Judgement.RIGHT
            judged[errors >= DEPTH_PIXELS] = Judgement.WRONG
        judged[~self._on_line(pair, indices)] = Judgement.WRONG
        return judged

    def _points(self, pair: Pair, indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._keypoints[pair[0]][indices[:, 0]], self._keypoints[pair[1]][indices[:, 1]]

    def _on_line(self, pair: Pair, indices: np.ndarray) -> np.ndarray:
        a, b = (self._truth.cameras[image] for image in pair)
        return on_epipolar_lines(a, b, *self._points(pair, indices))

    def _depth_errors(self, pair: Pair, indices: np.ndarray) -> np.ndarray:
        """(M,) distances in the second image; NaN where the first one's depth is unknown."""
        a, b = (self._truth.cameras[image] for image in pair)
        (in_a, in_b), depths = self._points(pair, indices), self._depths(pair[0])[indices[:, 0]]
        errors = np.linalg.norm(b.project(a.lift(in_a, depths))[0] - in_b, axis=1)
        return np.where(depths > 0, errors / _pixel(b), np.nan)

    def _find_sightings(self, image: str) -> dict[str, np.ndarray]:
        """By third view, the (N, 2) pixels at which it sees the image's keypoints, or NaN."""
        own = {
            other: indices if a == image else indices[:, ::-1]
            for (a, b), indices in self._matches.items()
            if image in (a, b) and (other := b if a == image else a) in self._truth.cameras
        }
        sightings = {}
        for other in sorted(own, key=lambda other: -len(own[other]))[:THIRD_VIEWS]:
            here, there = own[other][self._on_line((image, other), own[other])].T
            sightings[other] = np.full((len(self._keypoints[image]), 2), np.nan)
            sightings[other][here] = self._keypoints[other][there]
        return sightings

    def _votes(self, pair: Pair, indices: np.ndarray) -> np.ndarray:
        """(2, M): how many third views of the first image's keypoints agree, and how many vote."""
        a, b = (self._truth.cameras[image] for image in pair)
        in_a, in_b = self._points(pair, indices)
        votes = np.zeros((2, len(indices)), int)
        in_second, rate = _inverse_depths(a, b, in_a, in_b)
        rate /= _pixel(b)
        for third, pixels in self._sightings(pair[0]).items():
            if third == pair[1]:
                continue
            camera = self._truth.cameras[third]
            in_third, third_rate = _inverse_depths(a, camera, in_a, pixels[indices[:, 0]])
            third_rate /= _pixel(camera)
            voting = third_rate > LEAST_LEVERAGE * rate
            # The two views' errors add up, each in its own pixels.
            apart = np.abs(in_third - in_second) * rate * third_rate
            votes += [voting & (apart < THIRD_VIEW_PIXELS * np.hypot(rate, third_rate)), voting]
        return votes


def _pixel(camera: Camera) -> float:
    """The unit of the tolerances. Large photos are reduced to find their keypoints."""
    return max(1, 2 * camera.K[:2, 2].max() / USUAL_SIDE)


def _inverse_depths(
    a: Camera, b: Camera, in_a: np.ndarray, in_b: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The (M,) inverse depths in `a` of (M, 2) matches, and how many of b's pixels one unit moves
    each point. Both are NaN for cameras at one position."""
    rotation, translation = a.pose_of(b)
    at_infinity = np.column_stack([a.normalise(in_a), np.ones(len(in_a))]) @ (b.K @ rotation).T
    epipole = b.K @ translation
    # The point is at `at_infinity + inverse_depth * epipole`, which is fitted to `in_b`.
    along = epipole[:2] - in_b * epipole[2]
    offset = in_b * at_infinity[:, 2:] - at_infinity[:, :2]
    length = np.linalg.norm(along, axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        inverse_depths = (along * offset).sum(axis=1) / length**2
        return inverse_depths, length / np.abs(at_infinity[:, 2] + inverse_depths * epipole[2])
