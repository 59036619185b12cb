import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from imc_pipeline.config.schema import VerifyConfig
from imc_pipeline.geometry.camera import Camera
from imc_pipeline.geometry.pose import stereo_error
from imc_pipeline.stages.verify import verify

K = np.array([[900.0, 0, 500], [0, 900, 375], [0, 0, 1]])
TURN = Rotation.from_euler("y", 0.25).as_matrix()
A, B = Camera(K, np.eye(3), np.zeros(3)), Camera(K, TURN, np.array([-2.5, 0.2, 0.4]))


def correspondences(seed, off_plane=400, second=B):
    """400 true matches, all but `off_plane` of them on one wall, then 200 wrong ones."""
    rng = np.random.default_rng(seed)
    a = rng.uniform(0, (1000, 750), (600, 2))
    depths = np.where(np.arange(600) < off_plane, rng.uniform(6, 14, 600), 10)
    b = second.project(A.lift(a, depths))[0] + rng.normal(0, 0.3, (600, 2))
    b[400:] = rng.uniform(0, (1000, 750), (200, 2))
    return a, b, np.ones(600)


@pytest.mark.parametrize("off_plane", [400, 16])
@pytest.mark.parametrize("seed", range(4))
def test_inliers_give_the_pose_also_beside_a_dominant_plane(seed, off_plane):
    a, b, scores = correspondences(seed, off_plane)
    inliers = verify(a, b, scores, VerifyConfig(threshold=0.75), seed)
    assert inliers[:400].mean() > 0.9
    assert inliers[400:].sum() <= 4
    assert np.degrees(max(stereo_error(a[inliers], b[inliers], A, B))) < 2


def test_the_seed_decides_the_result():
    a, b, scores = correspondences(0)
    config = VerifyConfig(threshold=0.3, iterations=50, refine=False)
    first, other, again = (verify(a, b, scores, config, seed) for seed in (1, 2, 1))
    assert (first == again).all()
    assert (first != other).any()


def test_unconfident_matches_are_dropped():
    a, b, scores = correspondences(0)
    scores[:100] = 0.1
    inliers = verify(a, b, scores, VerifyConfig(match_threshold=0.2), 0)
    assert not inliers[:100].any()
    assert inliers[100:400].mean() > 0.9


@pytest.mark.parametrize("count", range(8))
def test_too_few_matches_give_none(count):
    a, b, scores = (array[:count] for array in correspondences(0))
    assert verify(a, b, scores, VerifyConfig(), 0).tolist() == [False] * count


@pytest.mark.parametrize("second", [A, Camera(K, TURN, np.zeros(3))], ids=["same", "rotation"])
def test_cameras_in_one_place_keep_their_matches(second):
    a, b, scores = correspondences(0, second=second)
    assert verify(a, b, scores, VerifyConfig(), 0)[:400].mean() > 0.9


def test_one_point_repeated_gives_a_valid_mask():
    a = np.ones((30, 2))
    assert verify(a, a, np.ones(30), VerifyConfig(), 0).sum() in (0, 30)
