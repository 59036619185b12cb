from dataclasses import replace

import numpy as np
import pytest

from imc_pipeline.config.schema import AnchorConfig, ExtractConfig, MatchConfig
from imc_pipeline.data.records import Anchors
from imc_pipeline.models.layers import Keypoints
from imc_pipeline.models.smfnet import distinctive
from imc_pipeline.stages.anchors import load_anchor_finder
from imc_pipeline.stages.extract import load_extractor
from imc_pipeline.stages.match import load_matcher
from imc_pipeline.training.pairs import TrainingPair
from imc_pipeline.training.views import View


@pytest.fixture(scope="module", params=["superpoint", "rootsift"])
def views(request, shots):
    extract = load_extractor(ExtractConfig(method=request.param, keypoints=700, long_side=0), "cpu")
    return [View.of(shot, extract) for shot in shots]


@pytest.fixture(scope="module")
def find_anchors():
    return load_anchor_finder(AnchorConfig(), "cpu")


@pytest.fixture(scope="module")
def superglue():
    return load_matcher(MatchConfig(), "cpu")


def right(matches, views):
    errors = TrainingPair.of(*views, "cpu").errors.numpy()
    return errors[matches.indices[:, 0], matches.indices[:, 1]] < 6


def test_anchors_are_right_and_ranked(views, find_anchors):
    anchors = find_anchors(views[0].features, views[1].features)
    assert right(anchors, views)[:10].sum() >= 9
    assert (np.diff(anchors.scores) <= 0).all()


def test_superglue_beats_nearest_neighbours_on_repeated_windows(views, find_anchors, superglue):
    a, b = (view.features for view in views)
    nearest = right(load_matcher(MatchConfig(method="nn"), "cpu")(a, b, Anchors.empty()), views)
    matches = superglue(a, b, find_anchors(a, b))
    ours = right(matches.take(matches.scores > 0.3), views)
    assert ours.sum() > 1.2 * nearest.sum()
    assert ours.mean() > max(nearest.mean(), 0.8)
    assert all(len(set(side)) == len(side) for side in matches.indices.T)


def test_a_pair_without_anchors_is_still_matched(views, superglue):
    assert right(superglue(views[0].features, views[1].features, Anchors.empty()), views).sum() > 80


def test_an_image_matches_itself(views, find_anchors, superglue):
    a = views[0].features
    i, j = superglue(a, a, find_anchors(a, a)).indices.T
    assert (i == j).sum() > 0.95 * len(a)


def test_collinear_keypoints_give_no_anchors(views, find_anchors):
    line = replace(views[0].features, keypoints=views[0].features.keypoints * np.float32([1, 0]))
    assert len(find_anchors(line, line)) == 0


@pytest.mark.parametrize("method", ["superglue", "nn"])
def test_few_keypoints_give_valid_matches(views, find_anchors, method):
    matcher = load_matcher(MatchConfig(method=method), "cpu")
    for count in range(8):
        a = views[0].features.take(slice(count))
        for b in (a, views[1].features):
            matches = matcher(a, b, find_anchors(a, b))
            assert matches.indices.shape == (len(matches.scores), 2)
            assert (matches.indices < (count, len(b))).all()
            assert np.isfinite(matches.scores).all()


def test_the_filters_drop_repeated_and_crowded_keypoints(views):
    rng = np.random.default_rng(0)
    descriptors = rng.normal(size=(40, 64))
    descriptors[10:20] = descriptors[10] + rng.normal(0, 0.05, (10, 64))
    descriptors[21] = descriptors[20]  # a single twin is no pattern
    keypoints = np.arange(40)[:, None] * np.array([10, 0])
    keypoints[31] = keypoints[30] + 2
    features = replace(
        views[0].features.take(slice(40)),
        keypoints=keypoints,
        descriptors=descriptors / np.linalg.norm(descriptors, axis=1, keepdims=True),
    )
    kept = distinctive(Keypoints.of(features, "cpu")).tolist()
    assert sorted(set(range(40)) - set(kept)) == [*range(10, 20), 31]
