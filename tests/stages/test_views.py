"""Matching in warped views: wide changes of viewpoint, and photos turned by any angle."""

from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from imc_pipeline.config.schema import AnchorConfig, ExtractConfig, MatchConfig
from imc_pipeline.geometry.affine import rotation, warp
from imc_pipeline.models.common.keypoints import Keypoints
from imc_pipeline.models.view_synthesis.search import ViewSearch
from imc_pipeline.models.view_synthesis.selection import ViewSelection
from imc_pipeline.models.view_synthesis.view_pairs import affine_residual
from imc_pipeline.models.view_synthesis.warps import QUARTERS
from imc_pipeline.records import Photo
from imc_pipeline.rendering.textures import plaster
from imc_pipeline.stages.anchors import load_anchor_finder
from imc_pipeline.stages.extract import extract, load_extractor
from imc_pipeline.stages.match import load_matcher
from imc_pipeline.stages.view_selection import in_selected_views

WALL = plaster(320, 256, np.random.default_rng(0))
GROUND = np.array([[0.64, -1.53], [0.38, 0.64]])
"""Level ground, after walking 50 degrees around it."""


def features(image, **settings):
    config = ExtractConfig(keypoints=400, long_side=0, **settings)
    return load_extractor(config, "cpu")(Photo(image))


def right_matches(linear, matcher="superglue", **settings):
    """The count and share of right matches between the wall and its warped copy."""
    a = features(WALL, **settings)
    image, positions = warp(WALL, a.keypoints, linear)
    b = features(image, **settings)
    anchors = load_anchor_finder(AnchorConfig(), "cpu")(a, b)
    matches = load_matcher(MatchConfig(method=matcher), "cpu")(a, b, anchors)
    assert all(len(set(side)) == len(side) for side in matches.indices.T)
    i, j = matches.indices[matches.scores > 0.2].T
    right = (
        np.linalg.norm(positions[i] - b.keypoints[j], axis=1) < 5
    )  # A corner slides as it shears.
    return right.sum(), right.sum() / max(len(right), 1)


@pytest.mark.parametrize("matcher", ["superglue", "nn"])
def test_views_match_what_the_plain_view_cannot(matcher):
    count, share = right_matches(GROUND, matcher)
    assert count > max(30, 3 * right_matches(GROUND, matcher, views=False)[0])
    assert share > 0.7


@pytest.mark.parametrize(
    ("degrees", "views"), [(45, True), (90, False), (160, True), (-110, False)]
)
def test_rotation_search_takes_any_angle(degrees, views):
    count, share = right_matches(rotation(np.radians(degrees)), rotation_search=True, views=views)
    assert count > 120
    assert share > 0.85


def test_rotation_search_measures_the_picture_in_a_padded_image():
    padded = np.asarray(Image.fromarray(WALL).rotate(30, expand=True))
    found = features(padded, rotation_search=True, views=False)
    assert found.picture == pytest.approx((320, 256), abs=2)


def test_rotation_search_serves_an_extractor_that_describes_only_its_own_keypoints():
    turn, settings = rotation(np.pi / 2), {"method": "rootsift", "matcher": "nn"}
    assert right_matches(turn, rotation_search=True, **settings)[0] > 150
    assert right_matches(turn, **settings)[0] < 15


def test_an_easy_pair_pays_for_one_view():
    a, b = (Keypoints.of(features(image), "cpu") for image in (WALL[:, :290], WALL[:, 21:]))
    assert len(ViewSelection(a, b).view_pairs.candidates) > 1
    assert ViewSearch(a, b).quick() == (0,)


def test_a_pair_with_few_anchors_gets_a_thorough_search(monkeypatch):
    searches, thorough = [], ViewSearch.thorough

    def noted(search):
        searches.append(search)
        return thorough(search)

    monkeypatch.setattr(ViewSearch, "quick", lambda search: (0,))
    monkeypatch.setattr(ViewSearch, "thorough", noted)
    find, a = load_anchor_finder(AnchorConfig(), "cpu"), features(WALL)
    assert len(find(a, features(WALL[:, 21:]))) > 20 and not searches
    image, positions = warp(WALL, a.keypoints, GROUND)
    i, j = find(a, b := features(image)).indices.T
    assert len(searches) == 1
    assert (np.linalg.norm(positions[i] - b.keypoints[j], axis=1) < 5).sum() > 20


@pytest.mark.parametrize("search", [False, True])
def test_another_matcher_sees_positions_warped_like_the_descriptors(search):
    linear = rotation(2.0) if search else GROUND
    a = features(WALL, rotation_search=search)
    b = features(warp(WALL, a.keypoints, linear)[0], rotation_search=search)
    pairs = in_selected_views(a, b, load_anchor_finder(AnchorConfig(), "cpu")(a, b))
    assert np.allclose(pairs[0][1].keypoints, b.keypoints, atol=1e-3) or search
    seen = pairs[0 if search else 1]
    of_a, of_b = (
        np.linalg.lstsq(np.column_stack([given.keypoints, np.ones(len(given))]), view.keypoints)[0]
        for given, view in zip((a, b), seen, strict=True)
    )
    left = of_b[:2].T @ linear @ np.linalg.inv(of_a[:2].T)
    assert affine_residual(left.ravel()) < 0.3 < affine_residual(linear.ravel())
    assert all(((view.keypoints > -1) & (view.keypoints < view.size)).all() for view in seen)


def test_views_leave_the_keypoints_as_they_are():
    plain, viewed = features(WALL, views=False), features(WALL)
    np.testing.assert_array_equal(viewed.keypoints, plain.keypoints)
    np.testing.assert_allclose(viewed.warped[0], plain.descriptors, atol=1e-3)
    assert plain.warped is None
    assert features(WALL, rotation_search=True).warped[1:4].shape == (3, 400, 128)


def test_a_detector_may_give_its_own_quarter_rotations():
    found = features(WALL, method="rootsift")
    turned = np.stack([np.roll(found.descriptors, k, axis=1) for k in (1, 2, 3)], axis=1)
    config = ExtractConfig(keypoints=400, long_side=0, rotation_search=True)
    viewed = extract(Photo(WALL), lambda *_: replace(found, turned=turned), config)
    np.testing.assert_array_equal(viewed.views[1:4], QUARTERS)
    np.testing.assert_allclose(viewed.warped[1:4], turned.swapaxes(0, 1), atol=1e-3)
