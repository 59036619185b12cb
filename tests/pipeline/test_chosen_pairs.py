"""Pairs by retrieval and by order, and what a run says of photos that come to nothing."""

import json
import zipfile

import h5py
import numpy as np
import pytest
from exact_scenes import METADATA
from tiny_runs import LABEL, arguments, read, settings, view, views, write_scene

import imc_pipeline as imc
from imc_pipeline.cli import main
from imc_pipeline.pipeline import inputs, outputs
from imc_pipeline.retrieval.pairs import likeliest_pairs

pytestmark = pytest.mark.usefixtures("inline")


def matched(out):
    return {key for key, found in read(out, "matches_multiview").items() if found.size}


def test_retrieval_pairs_the_photos_of_each_site(tmp_path, out):
    images = {f"{n}{place}": view(n, seed) for seed, place in enumerate("abcd") for n in range(3)}
    data = write_scene(tmp_path / "data", images | {"blank": view(0) * 0})
    summary = imc.run(data, out, settings(), retrieve=2).scenes[0]
    true = {f"{i}{place}-{j}{place}" for place in "abcd" for i, j in ("10", "20", "21")}
    assert true <= matched(out)
    assert summary.pairs <= len(true) + 5
    again = imc.run(data, out, settings(), retrieve=2).scenes[0]
    assert not any(again.computed.values())


def test_retrieval_leaves_no_islands():
    similarity = np.kron(np.eye(2), np.ones((3, 3)))
    similarity[1, 4] = similarity[4, 1] = 0.1
    assert {(i, j) for i, j in likeliest_pairs(similarity, 2) if i >= 3 > j} == {(4, 1)}


def test_ways_to_choose_add_up(tmp_path, out):
    data = write_scene(tmp_path / "data", views(["f8", "f9", "f10", "f11"]))
    (tmp_path / "pairs.txt").write_text("f8 f11")
    assert main(arguments(data, out, "--sequence", 1, "--pairs", tmp_path / "pairs.txt")) == 0
    assert matched(out) == {"f9-f8", "f9-f10", "f11-f10", "f8-f11"}


def test_a_large_scene_writes_its_chosen_pairs_and_packs_all(
    data, out, tmp_path, monkeypatch, caplog
):
    monkeypatch.setattr(outputs, "WRITTEN_WHOLE", 4)
    monkeypatch.setattr(inputs, "MAX_PAIRS", 9)
    with pytest.raises(imc.InputError, match="--retrieve"):
        imc.run(data, out, settings())
    imc.run(data, out, settings(), sequence=1)
    written = read(out, "matches_stereo")
    assert list(written) == ["b-a", "c-b", "d-c", "e-d"]
    imc.export(data, out, tmp_path / "hloc", "hloc")
    assert not caplog.messages
    (tmp_path / "metadata.json").write_text(json.dumps(METADATA))
    imc.pack(data, out, tmp_path / "metadata.json", tmp_path / "entry.zip")
    with zipfile.ZipFile(tmp_path / "entry.zip") as archive:
        packed = archive.extract(f"{LABEL}/matches_stereo.h5", tmp_path / "unpacked")
    with h5py.File(packed) as file:
        assert (len(file), file["e-a"].shape) == (10, (2, 0))
        np.testing.assert_array_equal(file["c-b"], written["c-b"])


def test_too_long_a_sequence_is_refused_before_its_pairs_are_listed(data, out, monkeypatch):
    monkeypatch.setattr(inputs, "MAX_PAIRS", 9)
    monkeypatch.setattr(inputs, "pairs_in_sequence", lambda *_: pytest.fail("listed"))
    with pytest.raises(imc.InputError, match="make 10 pairs"):
        imc.run(data, out, settings(), sequence=10_000)


def test_a_sideways_photo_gets_a_hint_that_helps(tmp_path, out, caplog):
    data = write_scene(tmp_path / "data", views("ab") | {"c": np.rot90(view(2))})
    imc.run(data, out, settings())
    (line,) = caplog.messages
    assert "for 'c'." in line and "extract.rotation_search=true" in line
    caplog.clear()
    imc.run(data, out, settings("extract.rotation_search=true"))
    assert not caplog.messages


def test_an_upright_photo_that_matches_nothing_gets_no_such_hint(tmp_path, out, caplog):
    noise = np.random.default_rng(0).integers(0, 256, view(0).shape, np.uint8)
    imc.run(write_scene(tmp_path / "data", views("ab") | {"c": noise}), out, settings())
    (line,) = caplog.messages
    assert line.endswith("inliers for 'c'")


def test_a_lone_photo_is_warned_of(tmp_path, out, caplog):
    imc.run(write_scene(tmp_path / "data", views("a")), out, settings())
    assert "has one photo" in caplog.text
