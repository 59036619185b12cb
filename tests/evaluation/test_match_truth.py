"""A match that only lies on its epipolar line does not pass for right."""

import numpy as np
import pytest

from imc_pipeline.challenge.ground_truth import Truth
from imc_pipeline.evaluation.match_truth import Judgement, MatchTruth, confirmed_share
from imc_pipeline.photos.scenes import all_pairs, find_scenes

SAME = np.arange(40)[:, None].repeat(2, axis=1)


def judged(truth, points, depths, images, slid=(), raised=()):
    """The judgements of a pair's matches of `points`, of which some are moved in its second image:
    along their epipolar lines by 8 px, or off them."""
    first, second = truth.cameras[images[1]], truth.cameras[images[0]]
    world = first.lift(points, depths)
    keypoints = {image: truth.cameras[image].project(world)[0] for image in images}
    along = second.project(first.lift(points, 1.01 * depths))[0] - keypoints[images[0]]
    along /= np.linalg.norm(along, axis=1, keepdims=True)
    keypoints[images[0]][[*slid]] += 8 * along[[*slid]]
    keypoints[images[0]][[*raised]] += 8 * along[[*raised], ::-1] * [1, -1]
    matches = dict.fromkeys(all_pairs(images), SAME)
    return MatchTruth(truth, keypoints, matches).judge((images[1], images[0]), SAME)


@pytest.fixture
def without_depth(exact):
    random = np.random.default_rng(0)
    points, depths = random.uniform(80, 200, (40, 2)), random.uniform(5, 7, 40)
    return Truth(*find_scenes(exact.data)), points, depths


def test_third_views_dispute_a_match_that_slid_along_its_line(without_depth):
    found = judged(*without_depth, "abcd", slid=[0, 1], raised=[2])
    assert found[:3].tolist() == [Judgement.DISPUTED, Judgement.DISPUTED, Judgement.WRONG]
    assert set(found[3:]) == {Judgement.RIGHT}
    assert confirmed_share(found) == 37 / 40


def test_two_views_alone_confirm_nothing(without_depth):
    found = judged(*without_depth, "ab", slid=[0], raised=[2])
    assert found[2] == Judgement.WRONG
    assert set(np.delete(found, 2)) == {Judgement.UNCONFIRMED}
    assert np.isnan(confirmed_share(found[3:]))


def test_true_depth_decides_without_a_third_view(street):
    truth = Truth(*find_scenes(street))
    depth = truth.depth("view2")
    y, x = np.array(np.nonzero(depth > 0))[:, :: (depth > 0).sum() // 40][:, :40]
    points = np.column_stack([x, y]).astype(float)
    found = judged(truth, points, depth[y, x].astype(float), ["view1", "view2"], slid=[20, 21])
    assert found[20:22].tolist() == [Judgement.WRONG] * 2
    assert set(np.delete(found, [20, 21])) == {Judgement.RIGHT}
