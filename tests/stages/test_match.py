from dataclasses import replace

import numpy as np
import pytest
import torch

from imc_pipeline.config.schema import AnchorConfig, ExtractConfig, FilterConfig, MatchConfig
from imc_pipeline.errors import InputError
from imc_pipeline.geometry.orientation import QUARTER_ROTATIONS, orient_points
from imc_pipeline.models.common.keypoints import Keypoints
from imc_pipeline.models.smfnet import distinctive
from imc_pipeline.models.superglue import SuperGlue, SuperGlueConfig
from imc_pipeline.records import Anchors, Photo
from imc_pipeline.stages.anchors import load_anchor_finder
from imc_pipeline.stages.extract import load_extractor
from imc_pipeline.stages.filter import load_filter
from imc_pipeline.stages.match import load_matcher
from imc_pipeline.stages.tensors import as_tensors
from imc_pipeline.stages.view_selection import select_views
from imc_pipeline.training.data.posed_features import PosedFeatures
from imc_pipeline.training.data.truth import PairTruth
from imc_pipeline.weights.checkpoint import save_checkpoint
from imc_pipeline.weights.files import shipped_weights
from imc_pipeline.weights.networks import load_superglue


@pytest.fixture(scope="module", params=["superpoint", "rootsift"])
def views(request, shots):
    extract = load_extractor(ExtractConfig(method=request.param, keypoints=700, long_side=0), "cpu")
    return [PosedFeatures.of(shot, extract) for shot in shots]


@pytest.fixture(scope="module")
def find_anchors():
    return load_anchor_finder(AnchorConfig(), "cpu")


@pytest.fixture(scope="module")
def superglue():
    return load_matcher(MatchConfig(), "cpu")


def right(matches, views):
    return PairTruth.of(*views).errors(*matches.indices.T) < 6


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
    assert ours.mean() > nearest.mean()
    assert all(len(set(side)) == len(side) for side in matches.indices.T)


def test_an_easy_pair_gets_two_rounds_unless_a_number_is_asked_for(views, find_anchors):
    a, b = (view.features for view in views)
    model, anchors = load_superglue(shipped_weights("superglue")), find_anchors(a, b)
    inputs = select_views(a, b, anchors, "cpu"), as_tensors(anchors, "cpu")
    with torch.inference_mode():
        (_, *hurried), (_, *full) = model(*inputs), model(*inputs, rounds=3)
    assert (len(hurried), len(full)) == (2, 3)
    assert len(hurried[-1].mutual(0.2)[0]) > 0.85 * len(full[-1].mutual(0.2)[0])


def test_a_pair_that_is_less_easy_gets_all_three_rounds(views, find_anchors, monkeypatch):
    monkeypatch.setattr("imc_pipeline.models.guided_matching.rounds.EASY_MATCHES", 10_000)
    a, b = (view.features for view in views)
    model, anchors = load_superglue(shipped_weights("superglue")), find_anchors(a, b)
    with torch.inference_mode():
        _, *rounds = model(select_views(a, b, anchors, "cpu"), as_tensors(anchors, "cpu"))
    assert len(rounds) == 3


@pytest.mark.parametrize("anchored", [True, False])
def test_oanet_trusts_the_right_matches(views, find_anchors, anchored):
    a, b = (view.features for view in views)
    anchors = find_anchors(a, b) if anchored else Anchors.empty()
    matches = load_matcher(MatchConfig(method="nn", ratio=1), "cpu")(a, b, anchors)
    judged = load_filter(FilterConfig(method="oanet"), "cpu")(a, b, anchors, matches)
    correct = right(matches, views)
    assert np.array_equal(judged.indices, matches.indices)
    assert (judged.scores[correct, None] > judged.scores[~correct]).mean() > 0.7


def test_oanet_finds_more_right_matches_among_one_way_neighbours(views, find_anchors):
    a, b = (replace(view.features, views=None, warped=None) for view in views)
    anchors, oanet = find_anchors(a, b), load_filter(FilterConfig(method="oanet"), "cpu")
    mutual, one_way = (
        load_matcher(MatchConfig(method="nn", ratio=1, mutual=both_ways), "cpu")(a, b, anchors)
        for both_ways in (True, False)
    )
    assert one_way.indices[:, 0].tolist() == list(range(len(a)))
    assert {*map(tuple, mutual.indices)} < {*map(tuple, one_way.indices)}
    judged = (oanet(a, b, anchors, matches) for matches in (mutual, one_way))
    fewer, more = (matches.take(matches.scores > 0.03) for matches in judged)
    assert right(more, views).sum() > right(fewer, views).sum()
    assert len(np.unique(more.indices[:, 1])) == len(more)


def test_the_ratio_test_thins_one_way_neighbours(views):
    a, b = (replace(view.features, views=None, warped=None) for view in views)
    config = MatchConfig(method="nn", ratio=0.7, mutual=False)
    matches = load_matcher(config, "cpu")(a, b, Anchors.empty())
    assert 0 < len(matches) < len(a) / 2
    assert matches.scores.min() >= 0.3


@pytest.mark.parametrize("anchored", [True, False])
def test_rounds_mend_another_matchers_matches(views, find_anchors, anchored):
    a, b = (view.features for view in views)
    anchors = find_anchors(a, b) if anchored else Anchors.empty()
    matches = load_matcher(MatchConfig(method="nn"), "cpu")(a, b, anchors)
    rounds = load_filter(FilterConfig(method="rounds"), "cpu")
    mended = rounds(a, b, anchors, matches)
    before, after = right(matches, views), right(mended.take(mended.scores > 0.3), views)
    assert after.sum() > 1.1 * before.sum()
    assert after.mean() > before.mean()
    few = matches.take(slice(3))
    assert rounds(a, b, anchors, few) is few


def test_rounds_need_weights_that_have_them(tmp_path):
    save_checkpoint(
        path := tmp_path / "plain.safetensors", SuperGlue(SuperGlueConfig(rounds=0)), 1, {}
    )
    with pytest.raises(InputError, match="without guided rounds"):
        load_filter(FilterConfig(method="rounds", weights=str(path)), "cpu")


@pytest.mark.parametrize("turns", [(0, 1), (2, 0), (3, 1)])
def test_rotation_search_matches_rotated_photos(shots, find_anchors, superglue, turns):
    def found(turns, search):
        config = ExtractConfig(keypoints=400, long_side=0, rotation_search=search, views=False)
        photos = [np.rot90(shot.image, k) for shot, k in zip(shots, turns, strict=True)]
        a, b = (load_extractor(config, "cpu")(Photo(pixels)) for pixels in photos)
        assert len(a) == len(b) == 400
        views = []
        for side, k, shot in zip((a, b), turns, shots, strict=True):
            points, size = orient_points(side.keypoints, side.size, (1, *QUARTER_ROTATIONS)[-k])
            upright = replace(side, keypoints=points, size=size)
            views.append(PosedFeatures.of(shot, lambda _, upright=upright: upright))
        matches = superglue(a, b, find_anchors(a, b))
        return right(matches.take(matches.scores > 0.5), views).sum()

    assert found(turns, True) > 0.4 * found((0, 0), False) > found(turns, False)


def test_keypoints_beyond_the_core_are_matched_too(views, find_anchors, superglue, monkeypatch):
    a, b = (view.features for view in views)
    at_once = right(superglue(a, b, find_anchors(a, b)), views)
    for limit in ("rounds.EARLY_KEYPOINTS", "candidates.SEARCHED_KEYPOINTS"):
        monkeypatch.setattr(f"imc_pipeline.models.guided_matching.{limit}", 300)
    matches = superglue(a, b, find_anchors(a.take(slice(300)), b.take(slice(300))))
    late = (matches.indices >= 300).any(axis=1)
    assert right(matches, views).sum() > 0.9 * at_once.sum()
    assert right(matches, views)[late].sum() > 0.3 * at_once.sum()


def test_a_pair_without_anchors_is_still_matched(views, superglue):
    assert right(superglue(views[0].features, views[1].features, Anchors.empty()), views).sum() > 80


def test_a_hopeless_pair_is_matched_only_if_rounds_are_asked_for(views, find_anchors, superglue):
    a, b = (view.features for view in views)
    noise = np.random.default_rng(0).normal(size=b.descriptors.shape).astype(np.float32)
    noise /= np.linalg.norm(noise, axis=1, keepdims=True)
    hopeless = find_anchors(a, replace(b, descriptors=noise, views=None, warped=None))
    assert len(hopeless) == 0 and hopeless.overlap < 0.3
    skipped = superglue(a, b, hopeless)
    assert len(skipped) == 0 and skipped.overlap == hopeless.overlap
    assert len(load_matcher(MatchConfig(rounds=3), "cpu")(a, b, hopeless)) > 80


def test_an_image_matches_itself(views, find_anchors, superglue):
    a = views[0].features
    i, j = superglue(a, a, find_anchors(a, a)).indices.T
    assert (i == j).sum() > 0.9 * len(a)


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
        warped=None,
    )
    kept = distinctive(Keypoints.of(features, "cpu")).tolist()
    assert sorted(set(range(40)) - set(kept)) == [*range(10, 20), 31]


def test_degree_superglue_alone_beats_nearest_neighbours(views, find_anchors):
    a, b = (view.features for view in views)
    nearest = right(load_matcher(MatchConfig(method="nn"), "cpu")(a, b, Anchors.empty()), views)
    matcher = load_matcher(MatchConfig(rounds=0), "cpu")
    for anchors in find_anchors(a, b), Anchors.empty():
        matches = matcher(a, b, anchors)
        ours = right(matches.take(matches.scores > 0.2), views)
        assert ours.sum() > 1.1 * nearest.sum() and ours.mean() > nearest.mean()


@pytest.mark.parametrize("counts", [(2, 2), (2, 300), (300, 3)])
def test_degree_superglue_takes_very_few_keypoints(views, counts):
    a, b = (view.features.take(slice(count)) for view, count in zip(views, counts, strict=True))
    matches = load_matcher(MatchConfig(rounds=0), "cpu")(a, b, Anchors.empty())
    assert len(matches) <= min(counts) and np.isfinite(matches.scores).all()


def test_rounds_are_refused_of_the_matcher_that_has_none():
    weights = str(shipped_weights("degree-superglue"))
    with pytest.raises(InputError, match=r"no guided matching: set filter\.method=rounds"):
        load_matcher(MatchConfig(weights=weights, rounds=2), "cpu")


@pytest.mark.parametrize("rounds", [None, 0], ids=["guided", "alone"])
def test_only_views_of_one_scene_are_likely_to_overlap(views, find_anchors, rounds):
    a, b = (view.features for view in views)
    match = load_matcher(MatchConfig(rounds=rounds), "cpu")
    scattered = replace(b, keypoints=np.random.default_rng(0).permutation(b.keypoints))
    assert match(a, b, find_anchors(a, b)).overlap > 0.5
    assert match(a, scattered, find_anchors(a, scattered)).overlap < 0.3
