"""A keypoint on an occluder is known to have no match, wherever it lies."""

from dataclasses import replace

import numpy as np

from imc_pipeline.geometry.camera import Camera
from imc_pipeline.records import Features
from imc_pipeline.rendering.textures import plaster
from imc_pipeline.training.data.occluders import occluded
from imc_pipeline.training.data.posed_features import PosedFeatures
from imc_pipeline.training.data.scenes import TrainingPhoto
from imc_pipeline.training.data.surface import OCCLUDER, flat_surface
from imc_pipeline.training.data.truth import WRONG, PairTruth

CAMERA = Camera(np.array([[300, 0, 160], [0, 300, 120], [0, 0, 1.0]]), np.eye(3), np.zeros(3))


def test_the_depth_marks_just_the_pixels_that_an_occluder_covers(photos):
    photo = TrainingPhoto(plaster(320, 240, np.random.default_rng(0)), CAMERA, flat_surface)
    pixels, shares = np.argwhere(np.ones((240, 320)))[:, ::-1].astype(float), []
    for seed in range(12):
        hidden = occluded(photo, photos, np.random.default_rng(seed))
        changed = np.abs(hidden.image.astype(int) - photo.image).max(axis=2).ravel() > 30
        marked = hidden.surface(pixels) == OCCLUDER
        assert np.sum(changed & ~marked) <= 0.05 * np.sum(changed & marked)
        shares.append(marked.mean())
    assert min(shares) == 0 and 0.2 < max(shares) < 0.8


def test_a_match_at_the_predicted_position_is_wrong_on_an_occluder_and_unknown_without_depth():
    points = np.array([[50, 50], [150, 100], [250, 200]], np.float32)
    features = Features(points, np.eye(3), np.ones(3), (320, 240))
    a = PosedFeatures(features, CAMERA, np.array([1, OCCLUDER, 0]))
    for truth in (
        PairTruth.of(a, b := replace(a, depths=np.array([1.0, 1, 0]))),
        PairTruth.of(b, a),
    ):
        right, occluder, unknown = truth.errors(np.arange(3), np.arange(3))
        assert right < 1e-3 and occluder > WRONG and np.isnan(unknown)
        assert truth.matches.tolist() == [[0, 0]]
        assert [side.tolist() for side in truth.unmatched] == [[False, True, False]] * 2
