import numpy as np
import pytest
from scipy.spatial import KDTree

from imc_pipeline.config.schema import ExtractConfig
from imc_pipeline.errors import InputError
from imc_pipeline.geometry.orientation import inverse, orient_image, orient_points
from imc_pipeline.geometry.resize import resize_image
from imc_pipeline.records import Photo
from imc_pipeline.rendering.textures import plaster
from imc_pipeline.stages.extract import load_extractor

each_method = pytest.mark.parametrize("method", ["superpoint", "rootsift"])


def extract(photo, method, keypoints=300, long_side=0, views=False):
    config = ExtractConfig(method=method, keypoints=keypoints, long_side=long_side, views=views)
    return load_extractor(config, "cpu")(photo)


@each_method
def test_features_fill_the_budget_strongest_first(shots, method):
    found = extract(Photo(shots[0].image), method)
    assert found.keypoints.shape == (300, 2)
    assert len(np.unique(found.keypoints, axis=0)) == 300
    assert (np.diff(found.scores) <= 0).all()
    assert np.mean(found.keypoints % 1 != 0) > 0.95
    np.testing.assert_allclose(np.linalg.norm(found.descriptors, axis=1), 1, atol=1e-5)


def test_a_keypoint_keeps_its_rank_wherever_it_falls_between_pixels(shots):
    large = resize_image(shots[0].image, (960, 704))
    a, b = (
        extract(Photo(resize_image(large[at : at + 688, at : at + 944], (472, 344))), "superpoint")
        for at in (0, 1)
    )
    distances, nearest = KDTree(b.keypoints + 0.5).query(a.keypoints)
    same = distances < 1
    assert same.mean() > 0.7
    assert np.corrcoef(np.flatnonzero(same), nearest[same])[0, 1] > 0.65


def test_superpoint_fills_the_large_category_from_structure_alone():
    rng = np.random.default_rng(0)
    pixels = plaster(1024, 750, rng)
    assert len(extract(Photo(pixels), "superpoint", keypoints=8000)) == 8000
    pixels[:400] = rng.normal(200, 1.5, (400, 1024, 3)).round()
    found = extract(Photo(pixels), "superpoint", keypoints=8000)
    assert len(found) > 3000 and found.keypoints[:, 1].min() > 390


@each_method
def test_resizing_moves_keypoints_by_nothing_on_average(shots, method):
    plain, enlarged = (
        extract(Photo(shots[0].image), method, 600, side).keypoints for side in (0, 800)
    )
    distances, nearest = KDTree(plain).query(enlarged)
    assert (distances < 1).sum() > 150
    # Mapping corners instead of pixel centres would shift them by 0.2. SuperPoint is centred for
    # real photos, and has a bias of its own on rendered ones.
    limit = 0.2 if method == "superpoint" else 0.08
    assert np.abs((enlarged - plain[nearest])[distances < 1].mean(axis=0)).max() < limit


@each_method
@pytest.mark.parametrize("orientation", [3, 6, 7])
def test_a_rotated_photo_has_the_upright_features_in_its_stored_frame(shots, method, orientation):
    pixels = shots[0].image
    stored = orient_image(pixels, inverse(orientation))
    plain, turned = extract(Photo(pixels), method), extract(Photo(stored, orientation), method)
    assert turned.size == stored.shape[1::-1]
    np.testing.assert_allclose(turned.upright().keypoints, plain.keypoints, atol=1e-3)
    np.testing.assert_array_equal(turned.descriptors, plain.descriptors)


@pytest.mark.parametrize("orientation", [3, 6, 8])
def test_rotation_search_finds_the_same_keypoints_in_every_quarter_rotation(shots, orientation):
    config = ExtractConfig(keypoints=100, long_side=0, views=False, rotation_search=True)
    pixels, searching = shots[0].image[100:260, 100:308], load_extractor(config, "cpu")
    plain, turned = (searching(Photo(orient_image(pixels, each))) for each in (1, orientation))
    back, _ = orient_points(turned.keypoints, turned.size, inverse(orientation))
    assert np.quantile(KDTree(plain.keypoints).query(back)[0], 0.95) < 0.01


@each_method
def test_the_budget_is_spent_inside_the_mask(shots, method):
    mask = np.zeros((352, 480), bool)
    mask[:, 300:] = True
    found = extract(Photo(shots[0].image, mask=mask), method, keypoints=100)
    assert len(found) == 100
    assert found.keypoints[:, 0].min() >= 299.5


@each_method
@pytest.mark.parametrize("size", [(1, 1), (3, 500), (17, 9), (120, 90)])
def test_tiny_and_blank_images_give_valid_features(method, size):
    found = extract(Photo(np.full((*size, 3), 128, np.uint8)), method, long_side=1600, views=True)
    assert found.descriptors.shape == (len(found), 128)
    assert np.isfinite(found.keypoints).all()
    assert np.isfinite(found.descriptors).all()


@pytest.mark.parametrize(
    ("method", "cause"), [("sift", "choose superpoint, rootsift"), ("nowhere:load", "No module")]
)
def test_an_unknown_method_is_explained(method, cause):
    with pytest.raises(InputError, match=cause):
        load_extractor(ExtractConfig(method=method), "cpu")
