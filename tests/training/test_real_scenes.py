"""Training on real pairs: from a COLMAP model without depth maps, and from a fixed camera."""

import shutil
from dataclasses import replace

import cv2
import numpy as np
import pytest
import torch
from PIL import ExifTags, Image

import imc_pipeline as imc
from imc_pipeline.evaluation.demo_scene import write_demo_scene
from imc_pipeline.geometry.orientation import inverse, orient_image
from imc_pipeline.photos.scenes import find_scenes
from imc_pipeline.rendering.textures import plaster
from imc_pipeline.stages.extract import load_extractor
from imc_pipeline.training.data.labels import label_photos
from imc_pipeline.training.data.posed_features import PosedFeatures, moved
from imc_pipeline.training.data.samples import crop_sampler
from imc_pipeline.training.data.scenes import training_scenes
from imc_pipeline.training.data.truth import RIGHT, WRONG, PairTruth
from imc_pipeline.training.losses.superpoint import superpoint_loss
from imc_pipeline.weights.checkpoint import read_checkpoint
from imc_pipeline.weights.files import required_weights
from imc_pipeline.weights.networks import load_superpoint

SIFT = imc.load_config("rootsift-nn", overrides=["extract.long_side=0"], keypoints=1500)
EXTRACT = load_extractor(SIFT.extract, "cpu")


@pytest.fixture(scope="module")
def street(tmp_path_factory):
    """The demo street twice: with its exact depth, and as photos with a sparse model."""
    root = tmp_path_factory.mktemp("street")
    write_demo_scene(root / "exact", views=5)
    imc.run(root / "exact", root / "run", SIFT, workers=1)
    (model,) = imc.reconstruct(root / "exact", root / "run", workers=1)
    shutil.copytree(model.folder, root / "model/sparse/0")
    shutil.copytree(model.scene.root / "set_100/images", root / "model/images")
    return root


@pytest.fixture(scope="module")
def camera(tmp_path_factory):
    folder = tmp_path_factory.mktemp("camera")
    day = plaster(320, 240, np.random.default_rng(0))
    Image.fromarray(day).save(folder / "day.png")
    Image.fromarray(np.roll(day, 1, axis=0) // 2).save(folder / "dusk.png")
    return folder


def place_of(folder, tmp_path, fixed=False):
    scenes = find_scenes(folder)
    (place,) = training_scenes(*(([], scenes) if fixed else (scenes, [])), tmp_path / "tracks")
    return place


def agreement(place, tmp_path):
    """The median correlation between two crops' fine detail at their shared keypoints."""
    draw = crop_sampler([place], label_photos([place], SIFT.extract, tmp_path, "cpu"))
    rng, found = np.random.default_rng(0), []
    for crops in (draw(rng) for _ in range(15)):
        x, y = crops.keypoints[:, crops.valid].round().astype(int).transpose(2, 0, 1)
        detail = [image - cv2.GaussianBlur(image, (0, 0), 4) for image in crops.images[:, 0]]
        found.append(np.corrcoef([detail[n][y[n], x[n]] for n in range(2)])[0, 1])
    return np.median(found)


def test_training_leaves_a_common_shift_of_the_keypoints_to_the_position_term(camera, tmp_path):
    place = place_of(camera, tmp_path, fixed=True)
    draw = crop_sampler([place], label_photos([place], SIFT.extract, tmp_path, "cpu"))
    batch = [draw(np.random.default_rng(seed)) for seed in range(2)]
    model = load_superpoint(required_weights(imc.load_config().extract))
    with torch.no_grad():
        before = superpoint_loss(model, batch, False, False)
        model.placer.decide[-1].bias += 5
        after = superpoint_loss(model, batch, False, False)
    assert before["move"] > 0
    assert after["move"].item() == pytest.approx(before["move"].item(), rel=1e-3)
    assert after["position"] > 1.5 * before["position"]


def test_tracks_label_matches_as_exact_depth_does(street, tmp_path):
    sparse, exact = (place_of(street / name, tmp_path) for name in ("model", "exact"))
    assert (sparse.kind, exact.kind) == ("tracks", "depth")
    views = [PosedFeatures.of(sparse.photos[n](), EXTRACT) for n in (1, 3)]
    truth = PairTruth.of(*views)
    # Undistorting has moved the pixels a little, so the keypoints are carried back by their looks.
    true_views = [PosedFeatures.of(exact.photos[n](), EXTRACT) for n in (1, 3)]
    ends = []
    for view, true_view, index in zip(views, true_views, truth.matches.T, strict=True):
        ours, theirs = view.features.take(index), true_view.features
        near = np.linalg.norm(ours.keypoints[:, None] - theirs.keypoints, axis=2) < 8
        ends.append((near * (ours.descriptors @ theirs.descriptors.T)).argmax(axis=1))
    assert len(truth.matches) > 100
    assert np.mean(PairTruth.of(*true_views).errors(*ends) < WRONG) > 0.85
    assert agreement(sparse, tmp_path) > 0.6


def test_without_depth_a_match_can_be_wrong_but_not_right(street, tmp_path):
    views = [
        PosedFeatures.of(photo(), EXTRACT)
        for photo in place_of(street / "exact", tmp_path).photos[1:3]
    ]
    i, j = PairTruth.of(*views).matches.T
    blind = PairTruth.of(*(replace(view, depths=0 * view.depths) for view in views))
    assert len(blind.matches) == 0
    assert np.isnan(blind.errors(i, j)).all()
    assert np.mean(blind.errors(i, np.roll(j, 1)) > WRONG) > 0.9


def test_a_fixed_camera_gives_pairs_for_every_network(camera, tmp_path):
    place = place_of(camera, tmp_path, fixed=True)
    assert agreement(place, tmp_path) > 0.4  # The dusk is dim. Unrelated points give 0.
    a, b = (
        PosedFeatures.of(moved(place.photos[0](), np.random.default_rng(n)), EXTRACT)
        for n in (1, 2)
    )
    truth = PairTruth.of(a, b)
    i, j = truth.matches.T
    assert np.median(truth.errors(i, j)) < RIGHT / 2
    assert np.median((a.features.descriptors[i] * b.features.descriptors[j]).sum(axis=1)) > 0.8
    assert np.median(np.abs(a.features.keypoints[i] - b.features.keypoints[j])) > 3


def test_only_a_moved_camera_leaves_a_label_uncertain(street, camera, tmp_path):
    def doubts(place):
        draw = crop_sampler([place], label_photos([place], SIFT.extract, tmp_path, "cpu"))
        rng = np.random.default_rng(0)
        return np.vstack([crops.doubts[crops.valid] for crops in (draw(rng) for _ in range(8))])

    assert not doubts(place_of(camera, tmp_path, fixed=True)).any()
    lengths = np.linalg.norm(doubts(place_of(street / "model", tmp_path)), axis=1)
    assert set(lengths.round(3)) == {0, 1}  # Some samples show one photo twice.


def test_a_posed_photo_is_stood_up_with_its_camera(street, tmp_path):
    shutil.copytree(street / "exact", tmp_path / "turned")
    place = place_of(tmp_path / "turned", tmp_path)
    plain, points = place.photos[0](), np.array([[100.0, 200], [400, 300]])
    world = plain.camera.lift(points, plain.surface(points))
    exif = Image.Exif()
    exif[ExifTags.Base.Orientation] = 6
    Image.fromarray(plain.image).save(place.files[0], "PNG", exif=exif)
    turned = place.photos[0]()
    np.testing.assert_array_equal(orient_image(turned.image, inverse(6)), plain.image)
    pixels, depths = turned.camera.project(world)
    np.testing.assert_allclose(
        pixels, [[len(plain.image) - 1 - y, x] for x, y in points], atol=1e-3
    )
    np.testing.assert_allclose(turned.surface(pixels), depths, rtol=1e-4)


@pytest.mark.parametrize("network", ["superpoint", "smfnet", "superglue"])
def test_the_networks_train_on_both(network, street, camera, tmp_path):
    weights = imc.train(
        network, [street / "model"], tmp_path, SIFT, fixed=[camera], steps=2, batch=1
    )
    assert read_checkpoint(weights).steps == 2
    assert all(tensor.isfinite().all() for tensor in read_checkpoint(weights).tensors.values())


def test_photos_of_two_sizes_are_no_fixed_camera(camera, tmp_path):
    shutil.copytree(camera, tmp_path / "two")
    Image.new("RGB", (64, 64)).save(tmp_path / "two/other.png")
    with pytest.raises(imc.InputError, match="photos of 2 sizes"):
        imc.train("superpoint", [], tmp_path / "out", SIFT, fixed=[tmp_path / "two"])
