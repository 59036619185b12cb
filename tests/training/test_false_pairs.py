"""Pairs that do not overlap, and what a keypoint may choose where its truth is not known."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from PIL import Image

from imc_pipeline import load_config
from imc_pipeline.evaluation.demo_scene import write_demo_scene
from imc_pipeline.models.displacement_attention.layers import DualSoftmax
from imc_pipeline.photos.scenes import find_scenes
from imc_pipeline.records import Anchors
from imc_pipeline.rendering.textures import plaster
from imc_pipeline.stages.match import load_matcher
from imc_pipeline.training.data import false_pairs, pairs, stored_scenes
from imc_pipeline.training.data.look_alikes import with_overlay
from imc_pipeline.training.data.pairs import TrainingPair, draw_pair
from imc_pipeline.training.data.posed_features import PosedFeatures
from imc_pipeline.training.data.scenes import training_scenes
from imc_pipeline.training.data.truth import PairTruth
from imc_pipeline.training.losses.degree_superglue import AllowedChoices

SIFT = load_config("rootsift-nn", keypoints=600)


@pytest.fixture(scope="module")
def scenes(tmp_path_factory):
    """Two posed streets, and a lone photo."""
    root = tmp_path_factory.mktemp("scenes")
    for seed in range(2):
        write_demo_scene(root / f"street{seed}", seed, views=3)
    (root / "lone").mkdir()
    Image.fromarray(plaster(640, 480, np.random.default_rng(0))).save(root / "lone/wall.png")
    return training_scenes(
        [one for f in sorted(root.iterdir()) for one in find_scenes(f)], [], root
    )


@pytest.fixture(scope="module")
def stored(scenes, tmp_path_factory):
    """Each street with a mirrored photo, the second under an overlay, and a rendered street."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(stored_scenes, "PHOTOS_FOR_A_MIRRORED_ONE", 3)
        patch.setattr(stored_scenes, "LOOK_ALIKE_STREET_EVERY", 1)
        folder = tmp_path_factory.mktemp("stored")
        return stored_scenes.store_scenes(scenes, [SIFT.extract], 1, 0, folder, "cpu")


def test_an_overlay_is_the_same_on_any_photo_and_hides_the_depth(scenes):
    photos = [scene.photos[0]() for scene in scenes[1:]]
    overlaid = [with_overlay(photo, 7) for photo in photos]
    first, second = (
        (a.image != b.image).any(axis=2) for a, b in zip(photos, overlaid, strict=True)
    )
    assert (first & second).sum() > 0.9 * (first | second).sum() > 500
    pixels = np.argwhere(first)[:, ::-1].astype(float)
    assert photos[0].surface(pixels).any() and not overlaid[0].surface(pixels).any()


@pytest.mark.parametrize("number", [2, 3], ids=["overlay", "street"])
def test_look_alikes_mislead_nearest_neighbours(stored, number):
    match = load_matcher(SIFT.match.model_copy(update={"ratio": 0.7}), "cpu")

    def most_matches(first, second):
        a, b = ([PosedFeatures.load(path).features for path in paths] for paths in (first, second))
        return max(len(match(one, other, Anchors.empty())) for one in a for other in b)

    scene = stored[number]
    unrelated = most_matches(scene.views, stored[0].views)
    assert most_matches(scene.views, scene.look_alikes) > max(2 * unrelated, 15)


def test_a_false_pair_has_no_right_match(stored, monkeypatch):
    monkeypatch.setattr(pairs, "FALSE_SHARE", 1)
    drawn = [draw_pair(stored, np.random.default_rng(seed), "cpu", 200) for seed in range(12)]
    false = [pair for pair in drawn if pair.truth is None]
    assert len(false) > 6  # These scenes have no far side, so some draws give a true pair.
    for pair in false:
        assert len(pair.matches) == 0 and all(side.all() for side in pair.unmatched)
        assert pair.errors(torch.arange(9), torch.arange(9)).isinf().all()


def test_one_scene_without_look_alikes_gives_only_true_pairs(stored, monkeypatch):
    monkeypatch.setattr(pairs, "FALSE_SHARE", 1)
    monkeypatch.setattr(false_pairs, "KINDS", {"look-alike": 0.5, "elsewhere": 0.5})
    alone = [replace(stored[0], look_alikes=[])]
    for seed in range(6):
        pair = draw_pair(alone, np.random.default_rng(seed), "cpu", 400)
        assert len(pair.matches) >= pairs.MIN_MATCHES and len(pair.a) <= 400


def test_a_strip_keeps_its_true_matches(stored):
    a, b = (PosedFeatures.load(path) for path in stored[0].views[:2])
    x = a.features.keypoints[PairTruth.of(a, b).matches[:, 0], 0]
    inside = (x >= round(0.4 * a.features.size[0])).sum()
    assert len(PairTruth.of(a.strip(0.4, 1), b).matches) == pytest.approx(inside, abs=2)
    assert 20 < inside < len(x) - 20


def test_other_parts_of_overlapping_photos_share_nothing(stored, monkeypatch):
    monkeypatch.setattr(false_pairs, "KINDS", {"other part": 1})
    monkeypatch.setattr(false_pairs, "MIN_MATCHES", 10)
    drawn = [*false_pairs.false_views(stored[:2], np.random.default_rng(0))]
    assert drawn and max(len(PairTruth.of(*views).matches) for _, views in drawn) <= 2


def test_a_keypoint_without_depth_may_choose_its_match_or_none_but_no_other(stored):
    views = [PosedFeatures.load(path) for path in stored[0].views[:2]]
    i, j = torch.tensor(PairTruth.of(*views).matches).T

    def loss(views, rows, columns):
        pair = TrainingPair.of(views, PairTruth.of(*views), "cpu")
        scores = torch.full((len(pair.a), len(pair.b)), -20.0)
        scores[rows, columns] = 20
        return AllowedChoices.of(pair).negative_log_likelihood(DualSoftmax.of(scores)) / len(i)

    blind = [replace(view, depths=0 * view.depths) for view in views]
    assert loss(views, i, j) < 0.01 and loss(blind, i, j) < 0.01
    assert loss(blind, i[:0], j[:0]) < 0.01 < 10 < loss(views, i[:0], j[:0])
    assert loss(blind, i, j.roll(1)) > 10
