"""`imc.match` and `imc match`."""

import json
import shutil
from pathlib import Path

import cv2
import numpy as np
import pytest
import torch
from PIL import Image
from tiny_runs import LABEL, read, settings, view
from visible import visible

import imc_pipeline as imc
from imc_pipeline.cli import main
from imc_pipeline.geometry.epipolar import sampson_distance
from imc_pipeline.photos.scenes import find_scenes
from imc_pipeline.pipeline.finished_pair import finished_pair
from imc_pipeline.stages.extractors import rootsift

pytestmark = pytest.mark.usefixtures("inline")
FORMS = {
    "grey": lambda grey: grey,
    "rgba": lambda grey: np.dstack([grey] * 4),
    "float": lambda grey: grey[..., None] / 255,
    "int": lambda grey: grey.astype(int),
    "pil": Image.fromarray,
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_photos_in_memory_match_as_their_files_do(data, form):
    files = imc.match(data / LABEL / "d.png", data / LABEL / "a.png", settings())
    pair = imc.match(form(view(3)), form(view(0)), settings())
    np.testing.assert_array_equal(pair.points, files.points)
    assert len(pair.inliers) > 30
    assert np.median(sampson_distance(pair.fundamental, *pair.points)) < 0.2


@pytest.mark.parametrize("folder", [LABEL, "pragueparks/pond/set_100/images"])
def test_a_pair_in_either_order_has_the_run_s_matches(tmp_path, out, folder):
    """Noise makes the inliers depend on the seed, and on the dataset's threshold."""
    (photos := tmp_path / "data" / folder).mkdir(parents=True)
    for name, position in {"a": 0, "b": 1, "c": 3}.items():
        noise = np.random.default_rng(position).normal(0, 12, (120, 160))
        Image.fromarray((view(position) + noise).clip(0, 255).astype(np.uint8)).save(
            photos / f"{name}.png"
        )
    imc.run(tmp_path / "data", out, settings())
    for names in ("ac", "ca", "bc"):
        files = [photos / f"{name}.png" for name in names]
        alone, in_run = imc.match(*files, settings()), finished_pair(out, *files)
        assert 15 < len(alone.inliers) < len(alone.tentative)
        np.testing.assert_equal(alone.inliers.indices, in_run.inliers.indices)
        np.testing.assert_equal(alone.points, in_run.points)


def test_the_caller_s_threads_change_no_result_and_are_kept():
    config = imc.load_config("superpoint-nn", None, ["extract.long_side=0", "extract.views=false"])
    found = []
    for threads in (3, 1):
        torch.set_num_threads(threads)
        found.append(imc.match(view(0), view(3), config))
        assert torch.get_num_threads() == threads
    np.testing.assert_equal(*(pair.features[0].descriptors for pair in found))
    np.testing.assert_equal(*(pair.points for pair in found))


def test_the_command_prints_the_pose_or_that_there_is_none(photos, tmp_path, capsys):
    for other, said in {photos[1]: "Rotation: ", photos[0]: "do not determine a pose"}.items():
        words = ["match", photos[0], other, "--preset", "rootsift-nn", "--out", tmp_path / "a.jpg"]
        assert main([*map(str, words)]) == 0
        assert said in capsys.readouterr().out


@pytest.mark.parametrize("wrong", [np.zeros((3, 40, 40)), np.zeros((0, 4)), None, b"a.png"])
def test_other_values_are_refused(wrong):
    with pytest.raises(imc.InputError, match="a photo"):
        imc.match(wrong, view(0), "rootsift-nn")


def test_methods_stay_loaded_between_calls(monkeypatch):
    loads, load = [], rootsift.load
    monkeypatch.setattr(rootsift, "load", lambda *given: loads.append(given) or load(*given))
    for _ in range(2):
        imc.match(view(0), view(1), settings("extract.nms_radius=31"))
    assert len(loads) == 1


def test_a_homography_comes_on_request():
    true = np.array([[1, 0.05, 3], [0, 0.95, 2], [2e-4, 0, 1]])
    pair = imc.match(
        view(0), cv2.warpPerspective(view(0), true, (160, 120)), settings(), homography=True
    )
    corners = np.array([[[0.0, 0], [160, 0], [0, 120], [160, 120]]])
    found, expected = (cv2.perspectiveTransform(corners, h) for h in (pair.homography, true))
    np.testing.assert_allclose(found, expected, atol=1)
    blank = imc.match(view(0), view(0) * 0, settings(), homography=True)
    assert pair.fundamental is blank.homography is blank.fundamental is None


@pytest.mark.parametrize("cached", [True, False])
def test_a_finished_run_s_pair_is_drawn_and_saved(data, out, tmp_path, capsys, cached):
    imc.run(data, out, settings())
    if not cached:
        shutil.rmtree(out / ".imc-cache")
    words = ["match", data / LABEL / "a.png", data / LABEL / "c.png", "--run", out]
    words += ["--out", tmp_path / "pair.png", "--save"]
    for name in ("pair.npz", "pair.csv"):
        assert main([*map(str, words), str(tmp_path / name)]) == 0
    keypoints, (in_c, in_a) = read(out, "keypoints"), read(out, "matches_stereo")["c-a"]
    saved, table = (
        np.load(tmp_path / "pair.npz"),
        np.loadtxt(tmp_path / "pair.csv", delimiter=",", skiprows=1),
    )
    np.testing.assert_array_equal(saved["points_a"], keypoints["a"][in_a])
    np.testing.assert_allclose(table[:, 2:4], keypoints["c"][in_c], atol=1e-3)
    assert saved["fundamental"].shape == (3, 3) and (tmp_path / "pair.png").is_file()
    assert main(["match", str(tmp_path / "pair.png"), *map(str, words[2:5])]) == 1
    assert "no scene of the run" in capsys.readouterr().err


@pytest.mark.parametrize("recorded", [True, False], ids=["today", "as 0.3.0 wrote it"])
def test_a_pair_that_was_never_chosen_is_not_shown_as_unmatched(data, out, recorded):
    Image.fromarray(view(0) * 0).save(data / LABEL / "f.png")
    imc.run(data, out, settings(), sequence=1)
    if not recorded:
        path = out / LABEL / "provenance.json"
        path.write_text(json.dumps(json.loads(path.read_text()) | {"chosen_pairs": None}))
    a, b, c, e, f = (data / LABEL / f"{name}.png" for name in "abcef")
    assert len(finished_pair(out, a, b).inliers) > 30 and len(finished_pair(out, e, f).inliers) == 0
    with pytest.raises(imc.InputError, match="not among the pairs" if recorded else "never have"):
        finished_pair(out, a, c)


@pytest.mark.parametrize("preset", ["a2b", "superpoint-nn"])
def test_two_blank_photos_do_not_match(preset):
    y, x = np.mgrid[:96, :128]
    config = imc.load_config(preset, None, ["extract.long_side=0", "extract.views=false"], 200)
    for blank in (0 * x, 0 * x + 128, x + y // 2, 200 * (y > 0), np.where(y, 20.0, -9999)):
        assert len(imc.match(blank, blank, config).inliers) == 0


@pytest.mark.parametrize("more", [[], ["--out", "mine.JPG"]])
def test_the_drawn_picture_is_not_taken_for_a_photo(data, monkeypatch, more):
    monkeypatch.chdir(data / LABEL)
    before, files = find_scenes(data), len(visible(Path()))
    assert main(["match", "a.png", "b.png", "--preset", "rootsift-nn", *more]) == 0
    assert find_scenes(data) == before and len(visible(Path())) == files + 1
