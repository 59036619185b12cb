import numpy as np
import pytest
from exact_scenes import SIZE, K, camera_around
from scipy.spatial.transform import Rotation

from imc_pipeline.evaluation.benchmark.reprojection import (
    KeypointsWithDepth,
    matching_score,
    repeatability,
)
from imc_pipeline.evaluation.benchmark.trajectory import align_as_benchmark, trajectory_error
from imc_pipeline.geometry.camera import Camera
from imc_pipeline.geometry.pose import FAILED_POSE, accuracies, pose_error, stereo_error


def test_pose_error_is_two_angles_and_ignores_the_sign_of_translation():
    turned = Rotation.from_rotvec([0, 0.3, 0.4]).as_matrix()
    error = pose_error((turned, np.array([-2.0, -2, 0])), (np.eye(3), np.array([1.0, 0, 0])))
    assert error == pytest.approx((0.5, np.pi / 4))


def test_accuracies_count_the_larger_angle():
    errors = np.radians([[0.5, 2.5], [9.5, 0], [np.inf, np.inf], [0, 11]])
    assert accuracies(errors).tolist() == [0, 0] + [0.25] * 7 + [0.5]
    assert not accuracies(errors[:0]).any()


def test_eight_matches_give_the_pose_and_fewer_fail():
    random = np.random.default_rng(0)
    a, b, cloud = camera_around(0, random), camera_around(0.5, random), random.normal(size=(8, 3))
    seen = a.project(cloud)[0], b.project(cloud)[0]
    assert max(stereo_error(*seen, a, b)) < 1e-3
    for count in range(8):
        assert stereo_error(seen[0][:count], seen[1][:count], a, b) == FAILED_POSE


@pytest.mark.parametrize("kind", ["one point", "identical", "rotation", "plane", "unrelated"])
def test_degenerate_pairs_have_finite_errors(kind):
    random = np.random.default_rng(0)
    cloud = random.normal(size=(30, 3)) * {"one point": 0, "plane": [1, 1, 0]}.get(kind, 1)
    a, b = camera_around(0, random), camera_around(0.3, random)
    b = {"identical": a, "rotation": Camera(K, b.R, -b.R @ a.centre)}.get(kind, b)
    other = cloud[::-1] if kind == "unrelated" else cloud
    rotation, translation = stereo_error(a.project(cloud)[0], b.project(other)[0], a, b)
    assert 0 <= rotation <= np.pi and 0 <= translation <= np.pi / 2


def test_depth_measures_on_a_wall():
    depth = np.full(SIZE[::-1], 4.0)
    depth[200:] = 0
    points = np.array([[50.0, 50], [100, 100], [150, 150], [100, 220]])
    # The second camera sees the wall 96 pixels further right; its keypoints are 0, 2.5 and 20 off.
    moved = points + np.array([[96, 0], [96, 2.5], [96, 20], [96, 0]])
    a = KeypointsWithDepth.sample(Camera(K, np.eye(3), np.zeros(3)), points, depth)
    b = KeypointsWithDepth.sample(Camera(K, np.eye(3), np.array([1.0, 0, 0])), moved, depth)
    expected = np.array([1, 1] + [2] * 8) / 3
    assert repeatability(a, b) == pytest.approx(expected)
    assert matching_score(a, b, np.arange(4).repeat(2).reshape(4, 2)) == pytest.approx(expected)
    blank = KeypointsWithDepth.sample(b.camera, np.zeros((0, 2)), depth)
    assert not repeatability(a, blank).any()
    assert not matching_score(a, blank, np.zeros((0, 2), int)).any()


def test_trajectory_error_ignores_a_similarity_and_an_outlier():
    true = np.random.default_rng(0).normal(size=(8, 3)) + 0.3
    estimated = 0.5 * Rotation.from_rotvec([1, 2, 3]).apply(true) + 7
    estimated[0] += 50
    assert trajectory_error(estimated, true, 0) < 1e-9
    assert trajectory_error(estimated, true, 0, align_as_benchmark) > 0.01
    assert trajectory_error(estimated[:2], true[:2], 0) is None
    assert np.isfinite(trajectory_error(0 * estimated, true, 0))
