"""The programs in the README and on the API page, run as they stand."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from stand_in_hloc import stand_in_hloc

import imc_pipeline as imc
from imc_pipeline.challenge.ground_truth import Truth
from imc_pipeline.geometry.pose import pose_error
from imc_pipeline.photos.in_memory import as_photo
from imc_pipeline.photos.scenes import find_scenes
from imc_pipeline.pipeline.in_process import InProcess

ROOT = Path(__file__).parents[2]


@pytest.fixture(autouse=True)
def in_a_folder_with_photos(photos, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("photos").mkdir()
    for name, photo in zip("ab", photos, strict=False):
        shutil.copy(photo, f"photos/{name}.jpg")


def run_program(heading, page="docs/python-api.md", **names):
    """Runs the first program below the heading, and returns its variables."""
    section = (ROOT / page).read_text("utf-8").split(f"# {heading}\n")[1]
    exec(re.search(r"(?s)```python\n(.*?)```", section)[1], names)
    return names


def test_the_readme_extracts_once_and_prints_a_pose(photos, capsys):
    shutil.copytree(photos[0].parent, "out/demo/data/demo/street/set_100/images")
    run_program("imc-pipeline", "README.md")
    assert "Rotation: " in capsys.readouterr().out and Path("matches.jpg").is_file()


def test_features_are_matched_and_their_pair_has_the_true_pose(street, photos):
    pair = run_program("Extract once, match many")["pair"]
    cameras = Truth(*find_scenes(street)).cameras
    a, b = (cameras[photo.stem] for photo in photos[:2])
    names = run_program("The pose of a pair", pair=pair, K_a=a.K, K_b=b.K)
    for name, degrees in {"pose": 5, "calibrated": 2}.items():
        found, true = (names[name].rotation, names[name].translation), a.pose_of(b)
        assert np.degrees(max(pose_error(found, true))) < degrees and found[1] @ true[1] > 0


def test_a_network_of_one_s_own_learns_with_degree():
    """Four keypoints in five share their descriptor with many, and only DEGREE tells them apart."""
    torch.manual_seed(0)
    network = run_program("DEGREE in your own network")["Matcher"](32)
    optimiser, right = torch.optim.Adam(network.parameters(), 0.01), []
    for _ in range(12):
        a = torch.rand(2, 150, 2) * 500
        b = a @ (torch.eye(2) + 0.1 * torch.randn(2, 2, 2)) + torch.randn_like(a)
        descriptors = torch.nn.functional.normalize(torch.randn(2, 150, 32), dim=2)
        descriptors[:, 30:] = descriptors[:, -1:]
        scores = network((a, b), (descriptors, descriptors), ((500, 500), (500, 500)))
        loss = -scores.diagonal(dim1=1, dim2=2).mean()
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        right.append(float(scores.detach().diagonal(dim1=1, dim2=2)[:, 30:].exp().mean()))
    assert right[-1] > 3 * right[0]


def test_inside_hloc_nothing_of_the_features_is_lost(monkeypatch):
    stored = stand_in_hloc(monkeypatch)
    names = run_program("Inside hloc")
    stages = InProcess(imc.load_config(), task="multiview")
    a, b = (stages.extract(as_photo(f"photos/{name}.jpg")) for name in "ab")
    inliers = stages.run_unnamed(a, b).inliers
    partners = stored[names["matches"]]["matches0"][0].numpy()
    assert (partners >= 0).sum() == len(inliers) > 100
    np.testing.assert_equal(partners[inliers.indices[:, 0]], inliers.indices[:, 1])
    np.testing.assert_array_equal(stored[names["features"]]["a.jpg"]["keypoints"][0], a.keypoints)

    other = imc.hloc_confs(imc.load_config(keypoints=100))
    assert not {conf["output"] for conf in other} & set(stored)
    del stored[names["features"]]["a.jpg"]["imc_pipeline"]
    with pytest.raises(imc.InputError, match="needs the features of"):
        names["match_features"].main(names["matcher"], names["pairs"], names["features"], None)
