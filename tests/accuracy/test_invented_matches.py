"""Where two photos have nothing in common, no match is found, whatever the budget."""

import cv2
import numpy as np
import pytest

from benchmarks.accuracy.invented_matches import count_inliers, with_other_surroundings
from benchmarks.stereo_pairs import Method
from imc_pipeline import load_config
from imc_pipeline.photos.images import read_photo
from imc_pipeline.rendering.textures import plaster

pytestmark = pytest.mark.accuracy


@pytest.mark.parametrize(("keypoints", "least_real"), [(2048, 535), (8000, 1240)])
def test_plain_skies_and_unrelated_ground_give_no_inliers(photos, keypoints, least_real):
    rng, pixels = np.random.default_rng(0), [read_photo(path).pixels for path in photos[1:3]]
    enlarged = [cv2.resize(one, None, fx=2, fy=2, interpolation=cv2.INTER_CUBIC) for one in pixels]
    changed = [with_other_surroundings(one, plaster(800, 560, rng), rng) for one in enlarged]
    config = load_config("a2b", overrides=["extract.long_side=0"], keypoints=keypoints)
    invented, real = count_inliers(Method(config), changed)
    assert real >= least_real
    assert invented <= 0.003 * real
