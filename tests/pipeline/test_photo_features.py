"""`imc.extract`, and features in place of photos."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from PIL import Image
from tiny_runs import LABEL, settings, view

import imc_pipeline as imc
from imc_pipeline.stages import extract

pytestmark = pytest.mark.usefixtures("inline")


def assert_same(first, second):
    for name in ("anchors", "tentative", "inliers"):
        np.testing.assert_equal(vars(getattr(first, name)), vars(getattr(second, name)))
    np.testing.assert_equal(first.points, second.points)


@pytest.mark.parametrize("folder", [LABEL, "pragueparks/pond/set_100/images"])
def test_saved_features_match_as_their_files_do_in_either_order(tmp_path, monkeypatch, folder):
    """Noise makes the inliers depend on the seed, on the order and on the dataset's threshold."""
    (photos := tmp_path / folder).mkdir(parents=True)
    files = [photos / "a.png", photos / "b.png"]
    for position, file in enumerate(files):
        noise = np.random.default_rng(position).normal(0, 12, (120, 160))
        Image.fromarray((view(3 * position) + noise).clip(0, 255).astype(np.uint8)).save(file)
        imc.save_features(imc.extract(file, settings()), file.with_suffix(".features"))
    a, b = (imc.load_features(file.with_suffix(".features")) for file in files)
    forth, back = imc.match(*files, settings()), imc.match(*files[::-1], settings())
    assert 15 < len(forth.inliers) < len(forth.tentative)
    assert_same(imc.match(a, files[1], settings()), forth)
    monkeypatch.setattr(extract.WorkingImage, "of", None)  # Nothing may be extracted again.
    assert_same(imc.match(a, b, settings()), forth)
    assert_same(imc.match(b, a, settings()), back)


def test_every_field_of_the_default_s_features_is_saved_and_used(photos, tmp_path):
    config = imc.load_config(overrides=["extract.long_side=0"], keypoints=300)
    a, b = (imc.extract(photo, config) for photo in photos[:2])
    imc.save_features(a, tmp_path / "a")
    loaded = imc.load_features(tmp_path / "a")
    np.testing.assert_equal(vars(loaded), vars(a))
    pair = imc.match(loaded, b, config)
    assert len(loaded.views) > 1 and len(pair.inliers) > 30
    assert_same(pair, imc.match(*photos[:2], config))


def test_a_pair_of_features_is_drawn_on_their_photos(tmp_path):
    a, b = (imc.extract(view(position), settings()) for position in (0, 3))
    imc.draw_pair(imc.match(a, b, settings()), tmp_path / "features.png")
    imc.draw_pair(imc.match(view(0), view(3), settings()), tmp_path / "photos.png")
    assert (tmp_path / "features.png").read_bytes() == (tmp_path / "photos.png").read_bytes()


def test_a_program_s_own_features_are_saved_matched_and_drawn(tmp_path):
    a, b = (
        imc.Features(own.keypoints, own.descriptors, own.scores, own.size)
        for own in (imc.extract(view(position), settings()) for position in (0, 3))
    )
    imc.save_features(a, tmp_path / "a")
    pair = imc.match(imc.load_features(tmp_path / "a"), b, settings())
    assert len(pair.inliers) > 30 and pair._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "form",
    [
        lambda grey: grey,
        lambda grey: grey.expand(3, -1, -1),
        lambda grey: (grey[None, None] / 255).requires_grad_(),
        lambda grey: grey[None].bfloat16(),
    ],
    ids=["grey", "colour", "batch of one", "bfloat16"],
)
def test_a_tensor_gives_the_features_of_its_array(form):
    found = imc.extract(form(torch.tensor(view(0))), settings(), device=torch.device("cpu"))
    np.testing.assert_equal(vars(found), vars(imc.extract(view(0), settings())))


def test_a_run_takes_a_torch_device(data, out):
    assert imc.run(data, out, settings(), device=torch.device("cpu")).scenes[0].inliers


def test_features_of_another_extractor_are_refused():
    features = imc.extract(view(0), settings())
    with pytest.raises(imc.InputError, match="rootsift's, but this config is for superpoint's"):
        imc.match(features, features)
    with pytest.raises(imc.InputError, match="different extractors"):
        imc.match(features, replace(features, space="other"), settings())


def test_features_of_tensors_or_of_other_shapes_are_refused(tmp_path):
    features = imc.extract(view(0), settings())
    with pytest.raises(imc.InputError, match=r"NumPy arrays .* not Tensor"):
        imc.match(replace(features, keypoints=torch.ones(len(features), 2)), features, settings())
    with pytest.raises(imc.InputError, match=r"\(128, \d+\)"):
        imc.save_features(replace(features, descriptors=features.descriptors.T), tmp_path / "a")


def test_other_files_are_neither_loaded_nor_replaced(tmp_path):
    features, saved, notes = imc.extract(view(0), settings()), tmp_path / "a", tmp_path / "notes"
    for _ in range(2):
        imc.save_features(features, saved)
    saved.write_bytes(saved.read_bytes()[:-9])
    notes.write_text("mine")
    for path, cause in {saved: "damaged", notes: "damaged", tmp_path / "b": "cannot read"}.items():
        with pytest.raises(imc.InputError, match=cause):
            imc.load_features(path)
    with pytest.raises(imc.InputError, match="will not be replaced"):
        imc.save_features(features, notes)
    imc.save_features(features, saved)
    assert notes.read_text() == "mine" and len(imc.load_features(saved)) == len(features)
