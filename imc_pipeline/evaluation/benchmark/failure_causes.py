"""Why a stereo pair's pose is wrong, judged by its matches and its true cameras.

A cause is named only where a measurement shows it, and it comes with that measurement. A match
is false if the ground truth or third views contradict it. The others are plausible: they are
confirmed as right, or at least lie on their epipolar lines.
"""

from dataclasses import dataclass
from enum import StrEnum

import cv2
import numpy as np

from imc_pipeline.evaluation.match_truth import Judgement, epipolar_tolerance, on_epipolar_lines
from imc_pipeline.geometry.camera import Camera
from imc_pipeline.geometry.epipolar import FEW_INLIERS, fundamental_matrix
from imc_pipeline.geometry.pose import MIN_MATCHES, pose_error, stereo_error

FAILURE_DEGREES = 5.0
"""A pair with this pose error has lost half of its score, and counts as failed."""
LEAST_PARALLAX_DEGREES = 4.0
"""With less, keypoints that are slightly off turn the 8-point fit's translation by degrees."""
PLANE_SHARE = 0.9
"""With this share of the matches on one plane, the few others alone decide the epipole."""
PLANE_SAMPLES = 100
"""Ample for a clean sample of four from such a plane."""
NOISE_TRIALS, NOISE_FAILURES = 20, 2
"""Noise explains a failure if it brings one about in a tenth of the trials."""

Points = tuple[np.ndarray, np.ndarray]
"""(M, 2) matched pixels, in the stored frame of each photo."""


class Cause(StrEnum):
    NOT_MATCHED = "not matched"
    TOO_FEW = "too few matches"
    LOST = "lost in verification"
    FALSE = "false matches"
    SHORT_BASELINE = "short baseline"
    PLANE = "one plane"
    NOISE = "keypoint noise"
    UNEXPLAINED = "unexplained"


@dataclass(frozen=True)
class Diagnosis:
    cause: Cause
    evidence: str


@dataclass(frozen=True, eq=False)
class JudgedMatches:
    points: Points
    judgements: np.ndarray
    """The (M,) `Judgement` of each."""

    def __len__(self) -> int:
        return len(self.judgements)

    def count(self, *kinds: Judgement) -> int:
        return int(np.isin(self.judgements, kinds).sum())

    def only(self, *kinds: Judgement) -> "JudgedMatches":
        chosen = np.isin(self.judgements, kinds)
        a, b = self.points
        return JudgedMatches((a[chosen], b[chosen]), self.judgements[chosen])

    @property
    def plausible(self) -> "JudgedMatches":
        return self.only(Judgement.RIGHT, Judgement.UNCONFIRMED)


@dataclass(frozen=True, eq=False)
class TrueGeometry:
    """A pair's true cameras."""

    a: Camera
    b: Camera

    def parallax(self, points: Points) -> np.ndarray:
        """The (M,) angles between the two rays of each match, in degrees."""
        first, second = (
            camera.lift(pixels, np.ones(len(pixels))) - camera.centre
            for camera, pixels in zip((self.a, self.b), points, strict=True)
        )
        sines = np.linalg.norm(np.cross(first, second), axis=1)
        return np.degrees(np.arctan2(sines, (first * second).sum(axis=1)))

    def pose_error(self, points: Points) -> float:
        """The stereo task's error, in degrees."""
        return float(np.degrees(max(stereo_error(*points, self.a, self.b))))


def diagnose(
    true: TrueGeometry, error: float, inliers: JudgedMatches, tentative: JudgedMatches | None
) -> Diagnosis | None:
    """The likely cause of a pair's pose `error`, in degrees, or None if it did not fail.

    False matches are tested first, by a fit without them. Only if that fails too is the fault
    sought in the number or the geometry of the plausible ones.
    """
    if error < FAILURE_DEGREES:
        return None
    plausible = inliers.plausible
    if not (false := len(inliers) - len(plausible)):
        return _of_plausible_matches(true, plausible, tentative)
    contradicted = f"{false} of {len(inliers)} inliers contradict the ground truth"
    if false > len(plausible) and len(inliers) >= FEW_INLIERS:
        return Diagnosis(Cause.FALSE, contradicted)
    # A pose near the limit can cross it by chance, so the error must also halve.
    if (without := true.pose_error(plausible.points)) < min(FAILURE_DEGREES, error / 2):
        return Diagnosis(Cause.FALSE, f"{contradicted}; without them it is {without:.1f}° off")
    found = _of_plausible_matches(true, plausible, tentative)
    if len(plausible) < MIN_MATCHES:
        return found
    rest = f"the plausible inliers alone are {without:.1f}° off"
    return Diagnosis(found.cause, f"{found.evidence}; {rest}")


def _of_plausible_matches(
    true: TrueGeometry, inliers: JudgedMatches, tentative: JudgedMatches | None
) -> Diagnosis:
    """Why the plausible inliers do not fix the pose. A homography fits a short baseline too."""
    count, points = len(inliers), inliers.points
    if count < MIN_MATCHES:
        return _too_few(true, count, tentative)
    if (parallax := np.median(true.parallax(points))) < LEAST_PARALLAX_DEGREES:
        return Diagnosis(Cause.SHORT_BASELINE, f"the median parallax is {parallax:.1f}°")
    if count < FEW_INLIERS:
        return _too_few(true, count, tentative)
    on_plane = _on_one_plane(points, epipolar_tolerance(true.a, true.b))
    if on_plane >= PLANE_SHARE * count:
        evidence = f"one homography fits {on_plane} of {count} plausible inliers"
        return Diagnosis(Cause.PLANE, evidence)
    noise, failures = _trials_with_noise(true, points)
    return Diagnosis(
        Cause.NOISE if failures >= NOISE_FAILURES else Cause.UNEXPLAINED,
        f"random errors like the matches' own, of {noise:.1f} px, make {failures} of "
        f"{NOISE_TRIALS} trials fail",
    )


def _too_few(true: TrueGeometry, inliers: int, tentative: JudgedMatches | None) -> Diagnosis:
    """Whether the matcher found too few plausible matches, or verification did not keep them."""
    evidence = f"{inliers} of the inliers are plausible"
    if tentative is None:
        return Diagnosis(Cause.TOO_FEW, f"{evidence}, and the tentative matches unknown")
    (a, b), found = tentative.points, len(tentative.plausible)
    evidence += f", and {found} of {len(tentative)} tentative matches"
    # Among many false matches some lie on their epipolar lines, as many as among shuffled ones.
    shuffled = np.random.default_rng(0).permutation(b)
    by_chance = int(on_epipolar_lines(true.a, true.b, a, shuffled).sum())
    lost = found - by_chance - inliers >= FEW_INLIERS
    return Diagnosis(Cause.LOST if lost else Cause.TOO_FEW, evidence)


def _on_one_plane(points: Points, tolerance: float) -> int:
    """The most matches that one homography fits. Its error has two dimensions, and F's one."""
    _, fitted = cv2.findHomography(*points, cv2.RANSAC, 2 * tolerance, maxIters=PLANE_SAMPLES)
    return 0 if fitted is None else int(fitted.sum())


def _trials_with_noise(true: TrueGeometry, points: Points) -> tuple[float, int]:
    """The median distance from the true epipolar lines, and how many trials fail with such errors.

    A trial mirrors a random half of the points in their lines. That keeps the size of each error,
    and removes what the errors have in common, such as lens distortion.
    """
    a, b = points
    lines = np.column_stack([a, np.ones(len(a))]) @ fundamental_matrix(true.a, true.b).T
    lines /= np.linalg.norm(lines[:, :2], axis=1, keepdims=True).clip(min=1e-300)
    distances = (lines[:, :2] * b).sum(axis=1) + lines[:, 2]
    mirrored = b - 2 * distances[:, None] * lines[:, :2]
    halves = np.random.default_rng(0).random((NOISE_TRIALS, len(a), 1)) < 0.5
    failures = sum(_fails(true, a, np.where(half, mirrored, b)) for half in halves)
    return float(np.median(np.abs(distances))), failures


def _fails(true: TrueGeometry, a: np.ndarray, b: np.ndarray) -> bool:
    """As in the stereo task, but without the slow triangulation that picks one of two rotations."""
    if (fundamental := cv2.findFundamentalMat(a, b, cv2.FM_8POINT)[0]) is None:
        return True
    *rotations, direction = cv2.decomposeEssentialMat(true.b.K.T @ fundamental @ true.a.K)
    errors = (pose_error((r, direction.ravel()), true.a.pose_of(true.b)) for r in rotations)
    return bool(np.degrees(min(map(max, errors))) >= FAILURE_DEGREES)
