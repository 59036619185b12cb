import numpy as np
import pytest

from imc_pipeline.config.load import load_config
from imc_pipeline.geometry.camera import Camera
from imc_pipeline.records import Features, Matches
from imc_pipeline.stages.verify import verify_matches

K = np.array([[900.0, 0, 500], [0, 900, 375], [0, 0, 1]])
A, B = Camera(K, np.eye(3), np.zeros(3)), Camera(K, np.eye(3), np.array([-1.0, 0.1, 0.2]))


def verified(on_wall, off_wall, task="multiview"):
    """The inliers' indices and their points in a. The wall's strongest keypoints crowd its left."""
    rng, count = np.random.default_rng(0), on_wall + off_wall
    a = rng.uniform(0, (1000, 750), (count, 2))
    a[: on_wall // 2, 0] /= 5
    depths = np.concatenate([np.full(on_wall, 10), rng.choice([5, 7, 16, 30], off_wall)])
    b = B.project(A.lift(a, depths))[0] + rng.normal(0, 0.1, (count, 2))
    sides = (Features(x, np.zeros((count, 1)), np.ones(count), (1001, 751)) for x in (a, b))
    matches = Matches(np.arange(count).repeat(2).reshape(-1, 2), np.ones(count, np.float32))
    kept = verify_matches(*sides, matches, load_config().verification("phototourism", task), 0)
    return kept.indices[:, 0], a[kept.indices[:, 0]]


@pytest.mark.parametrize(
    ("on_wall", "off_wall", "left"),
    [(2000, 700, 700), (2000, 50, 500), (800, 900, 800), (450, 20, 450)],
)
def test_a_wall_keeps_as_many_inliers_as_lie_off_it_or_five_hundred(on_wall, off_wall, left):
    kept, _ = verified(on_wall, off_wall)
    assert ((kept < on_wall).sum(), (kept >= on_wall).sum()) == (left, off_wall)


def test_the_kept_inliers_are_spread_and_the_strongest_of_their_neighbourhood():
    kept, points = verified(2000, 0)
    left = points[:, 0] < 180
    assert 0.1 < left.mean() < 0.3 and (kept[left] < 1000).all()


def test_stereo_keeps_its_wall():
    assert len(verified(2000, 50, "stereo")[0]) > 1400
