"""Pairs that are built to fail in one way each, and their twins that lack only that fault."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from imc_pipeline.evaluation.benchmark.failure_causes import (
    FAILURE_DEGREES,
    Cause,
    JudgedMatches,
    TrueGeometry,
    diagnose,
)
from imc_pipeline.evaluation.match_truth import Judgement, on_epipolar_lines
from imc_pipeline.geometry.camera import Camera
from imc_pipeline.geometry.epipolar import FEW_INLIERS

K = np.array([[900, 0, 512], [0, 900, 384], [0, 0, 1.0]])
FRAME = np.array([1024, 768])


@pytest.fixture(params=range(4))
def random(request):
    return np.random.default_rng(request.param)


def pair(random, count=300, baseline=2.0, depth=2.0, width=2.5, noise=0.3, scale=1):
    """Two cameras that look at a box of points 8 units away."""
    lens = np.diag([scale, scale, 1]) @ K
    turn = Rotation.from_rotvec([0.05, np.arctan(baseline / 8), 0.1]).as_matrix()
    a = Camera(lens, np.eye(3), np.zeros(3))
    b = Camera(lens, turn, -turn @ np.array([1, 0.2, 0.1]) * baseline)
    cloud = random.uniform(-1, 1, (count, 3)) * [width, width, depth] + [0, 0, 8]
    points = tuple(c.project(cloud)[0] + random.normal(0, noise, (count, 2)) for c in (a, b))
    return TrueGeometry(a, b), points


def with_false(random, points, count):
    return tuple(np.vstack([side, random.random((count, 2)) * FRAME]) for side in points)


def first(points, count):
    return points[0][:count], points[1][:count]


def judged(true, points):
    """As where there is neither depth nor a third view."""
    on_lines = on_epipolar_lines(true.a, true.b, *points)
    return JudgedMatches(points, np.where(on_lines, Judgement.UNCONFIRMED, Judgement.WRONG))


def cause(true, inliers, tentative=None):
    tentative = tentative and judged(true, tentative)
    found = diagnose(true, true.pose_error(inliers), judged(true, inliers), tentative)
    return found and found.cause


def test_a_sound_pair_has_no_cause(random):
    assert cause(*pair(random)) is None


def test_a_fault_that_did_no_harm_is_not_blamed(random):
    assert cause(*pair(random, baseline=0.2, noise=0.001)) is None
    assert cause(*pair(random, count=12, noise=0.001)) is None


@pytest.mark.parametrize("count", [0, 1, 7])
def test_too_few_for_a_pose(random, count):
    true, points = pair(random, count)
    assert cause(true, points) == cause(true, points, points) == Cause.TOO_FEW


def test_a_chance_fit_of_a_few_false_matches_is_too_few(random):
    true, points = pair(random, 2)
    assert cause(true, with_false(random, points, 12)) == Cause.TOO_FEW


def test_right_matches_that_verification_dropped(random):
    true, points = pair(random, 100)
    assert cause(true, first(points, 5), with_false(random, points, 400)) == Cause.LOST
    unknown = diagnose(true, 180, judged(true, first(points, 5)), None)
    assert unknown.cause == Cause.TOO_FEW and "unknown" in unknown.evidence


def test_verification_is_not_blamed_for_matches_that_are_right_by_chance(random):
    true, points = pair(random, 5)
    tentative = with_false(random, points, 8000)
    assert len(judged(true, tentative).plausible) > 5 + FEW_INLIERS
    assert cause(true, points, tentative) == Cause.TOO_FEW


@pytest.mark.parametrize(("right", "false"), [(300, 30), (20, 200), (0, 200)])
def test_false_matches(random, right, false):
    true, points = pair(random, right)
    assert cause(true, with_false(random, points, false)) == Cause.FALSE


def test_matches_with_a_look_alike_are_false_though_they_fit_one_geometry(random):
    (true, _), (other, points) = pair(random), pair(random, baseline=-3)
    assert cause(other, points) is None and cause(true, points) == Cause.FALSE


def test_matches_on_their_lines_are_false_if_third_views_dispute_them(random):
    true, points = pair(random)
    disputed = JudgedMatches(points, np.full(300, Judgement.DISPUTED))
    assert diagnose(true, 2 * FAILURE_DEGREES, disputed, None).cause == Cause.FALSE


def test_one_plane(random):
    assert cause(*pair(random, depth=0)) == Cause.PLANE


def test_a_plane_is_blamed_where_the_right_matches_alone_would_fail_too(random):
    true, points = pair(random, depth=0)
    inliers = with_false(random, points, 3)
    found = diagnose(true, true.pose_error(inliers), judged(true, inliers), None)
    assert found.cause == Cause.PLANE and "the plausible inliers alone are" in found.evidence


@pytest.mark.parametrize("baseline", [0, 0.002])
def test_a_short_baseline_is_not_called_a_plane_though_a_homography_fits(random, baseline):
    true, points = pair(random, baseline=baseline)
    assert len(judged(true, points).plausible) == 300
    assert len(judged(true, with_false(random, first(points, 0), 100)).plausible) < 5
    assert cause(true, points) == Cause.SHORT_BASELINE


def test_noise_on_a_small_object(random):
    small = {"count": 40, "width": 0.15, "depth": 0.4}
    assert cause(*pair(random, noise=0.0001, **small)) is None
    assert cause(*pair(random, noise=0.6, **small)) == Cause.NOISE


def test_a_failure_without_evidence_gets_no_cause(random):
    true, points = pair(random)
    assert (
        diagnose(true, 2 * FAILURE_DEGREES, judged(true, points), None).cause == Cause.UNEXPLAINED
    )


def test_large_photos_allow_larger_errors(random):
    true, points = pair(random, noise=2, scale=4)
    assert len(judged(true, points).plausible) > 0.99 * 300
