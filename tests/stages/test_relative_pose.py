"""`MatchedPair.pose`, on matches made from known cameras."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import imc_pipeline as imc
from imc_pipeline.geometry.camera import Camera
from imc_pipeline.records import Anchors

SIZE = 1001, 751
TURN = Rotation.from_euler("yx", [0.25, 0.1]).as_matrix()
STEP = np.array([-2.5, 1.0, 0.4])


def cameras(focals=(800, 1200), rotation=TURN, translation=STEP, centre=(500, 375)):
    first, second = (np.array([[f, 0, centre[0]], [0, f, centre[1]], [0, 0, 1.0]]) for f in focals)
    return Camera(first, np.eye(3), np.zeros(3)), Camera(second, rotation, np.array(translation))


def pair_of(a, b, count=300, relief=4, spread=1, seed=0):
    rng = np.random.default_rng(seed)
    in_a = (0.5 + spread * rng.uniform(-0.5, 0.5, (count, 2))) * SIZE
    in_b = b.project(a.lift(in_a, rng.uniform(10 - relief, 10 + relief, count)))[0]
    ones = np.ones(count, np.float32)
    sides = (points + rng.normal(0, 0.3, (count, 2)) for points in (in_a, in_b))
    features = tuple(imc.Features(x.astype(np.float32), x[:, :0], ones, SIZE) for x in sides)
    matches = imc.Matches(np.arange(count).repeat(2).reshape(-1, 2), ones)
    return imc.MatchedPair((None, None), features, Anchors.empty(), matches, matches)


def degrees_off(pose, a, b):
    rotation, translation = a.pose_of(b)
    turn = Rotation.from_matrix(pose.rotation @ rotation.T).magnitude()
    cosine = pose.translation @ translation / np.linalg.norm(translation)
    return np.degrees(max(turn, np.arccos(min(cosine, 1))))


@pytest.mark.parametrize("sign", [1, -1])
def test_the_pose_and_the_focal_lengths_are_estimated(sign):
    a, b = cameras(translation=sign * np.array([-2.5, -1.5, 0.4]))
    pose = pair_of(a, b).pose()
    assert degrees_off(pose, a, b) < 1.5
    assert np.linalg.norm(pose.translation) == pytest.approx(1)
    np.testing.assert_allclose(pose.intrinsics, [a.K, b.K], rtol=0.06)


def test_known_intrinsics_are_used_however_unusual():
    a, b = cameras((3000, 400), centre=(300, 500))
    pose = pair_of(a, b).pose(intrinsics=(a.K, b.K.tolist()))
    assert degrees_off(pose, a, b) < 0.7
    np.testing.assert_array_equal(pose.intrinsics, [a.K, b.K])


@pytest.mark.parametrize("known", [False, True])
def test_the_padding_around_a_picture_moves_only_the_principal_point(known):
    a, b = cameras()
    pair, shift = pair_of(a, b), np.array([[0, 0, 50], [0, 0, 20], [0, 0, 0]])
    padded = [
        replace(side, keypoints=side.keypoints + shift[:2, 2], size=(1101, 791), picture=SIZE)
        for side in pair.features
    ]
    plain = pair.pose((a.K, b.K) if known else None)
    pose = replace(pair, features=padded).pose((a.K + shift, b.K + shift) if known else None)
    np.testing.assert_allclose(pose.rotation, plain.rotation, atol=1e-4)
    np.testing.assert_allclose(pose.intrinsics, plain.intrinsics + shift, atol=0.5)


@pytest.mark.parametrize("known", [False, True])
@pytest.mark.parametrize("rotation", [TURN, np.eye(3)], ids=["turned", "still"])
def test_a_camera_that_only_rotated_or_zoomed_has_no_pose(rotation, known):
    a, b = cameras(rotation=rotation, translation=(0, 0, 0))
    assert pair_of(a, b).pose((a.K, b.K) if known else None) is None


def test_few_matches_or_a_look_alike_s_give_no_pose():
    assert pair_of(*cameras(), count=20).pose() is None
    pair = pair_of(*cameras())
    assert replace(pair, tentative=replace(pair.tentative, overlap=0.1)).pose() is None


def test_a_plane_gives_a_pose_only_if_its_twin_lies_behind_a_camera():
    a, b = cameras()
    assert degrees_off(pair_of(a, b, relief=0).pose((a.K, b.K)), a, b) < 1
    a, b = cameras(translation=(-2, 0, -3))
    assert pair_of(a, b, relief=0, spread=0.3).pose((a.K, b.K)) is None


def test_a_small_step_that_a_zoom_could_reverse_needs_known_intrinsics():
    a, b = cameras((1000, 1100), np.eye(3), (0, 0, 0.6))
    pair = pair_of(a, b)
    # Photos of one size would be taken for one camera's.
    pair = replace(pair, features=(pair.features[0], replace(pair.features[1], size=(1001, 750))))
    assert pair.pose() is None
    assert degrees_off(pair.pose((a.K, b.K)), a, b) < 1


@pytest.mark.parametrize("known", [False, True])
@pytest.mark.parametrize("kept", [(0, 0), (1, 0)], ids=["one point", "one line"])
def test_degenerate_matches_give_no_pose(kept, known):
    a, b = cameras()
    pair = pair_of(a, b)
    flat = [replace(side, keypoints=side.keypoints * kept + 5) for side in pair.features]
    for features in (flat, (flat[0], pair.features[1])):
        assert replace(pair, features=features).pose((a.K, b.K) if known else None) is None


def test_intrinsics_that_the_matches_contradict_give_no_pose():
    a, b = cameras()
    assert pair_of(a, b).pose((a.K, b.K * [[1, 1, 1], [1, 3, 1], [1, 1, 1]])) is None


K = cameras()[0].K


@pytest.mark.parametrize(
    "wrong", [K, (K, None), (K, K.T), (K, K * np.nan), (K, K / [[1000], [750], [1]])], ids=range(5)
)
def test_what_are_no_intrinsics_in_pixels_is_refused(wrong):
    with pytest.raises(imc.InputError, match="intrinsics are"):
        pair_of(*cameras()).pose(wrong)
