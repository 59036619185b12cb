"""Results belong to the photos that they were made from, and a model to its results."""

import json
import shutil
from pathlib import Path

import pytest
from PIL import Image

from imc_pipeline import InputError, check, evaluate, load_config, pack, reconstruct, run
from imc_pipeline.cli import main

pytestmark = pytest.mark.usefixtures("inline")
TEMPLATE = Path(__file__).parents[2] / "submission/metadata.json"
SIFT = load_config("rootsift-nn", keypoints=300)
LABEL = "=1+1/street"


def run_on_copies(photos, root, scale):
    (folder := root / "copies" / LABEL).mkdir(parents=True)
    for path in photos:
        with Image.open(path) as image:
            image.resize([round(scale * side) for side in image.size]).save(folder / path.name)
    run(folder, root / "out", SIFT)
    return root / "out"


@pytest.mark.parametrize(
    "command",
    [
        "evaluate",
        "reconstruct",
        "report --html new",
        "compare --out new",
        "export --to hloc --out new",
        f"pack --metadata {TEMPLATE} --zip new",
    ],
    ids=lambda command: command.split()[0],
)
def test_other_photos_are_refused(command, street, photos, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    out, (name, *options) = run_on_copies(photos, tmp_path, 0.5), command.split()
    assert main([name, str(street), str(out), *options]) == 1
    assert "made from other photos" in capsys.readouterr().err
    assert not Path("new").exists() and not list(out.rglob("colmap"))


@pytest.mark.parametrize(("scale", "doubt"), [(0.7, "top left"), (1.3, "outside"), (1, None)])
def test_keypoints_that_do_not_fit_are_a_warning(scale, doubt, street, photos, tmp_path, caplog):
    out, entry = run_on_copies(photos, tmp_path, scale), tmp_path / "e.zip"
    pack(tmp_path / "copies", out, TEMPLATE, entry)
    evaluate(street, entry, "stereo")
    for warnings in (caplog.messages, check(street, entry).warnings):
        found = [warning for warning in warnings if "keypoints" in warning.partition(": ")[2]]
        assert len(found) == (doubt is not None) and all(doubt in warning for warning in found)


def test_check_reads_the_provenance_and_points_a_run_to_pack(street, photos, tmp_path):
    out = run_on_copies(photos, tmp_path, 0.5)
    (error,) = check(street, out).errors
    assert f"imc pack {street} {out}" in error
    pack(tmp_path / "copies", out, TEMPLATE, tmp_path / "e.zip")
    shutil.unpack_archive(tmp_path / "e.zip", out)
    assert "made from other photos" in check(street, out).errors[0]


def test_an_unfinished_run_is_refused_and_a_foreign_record_is_not(street, tmp_path, caplog):
    run(street, tmp_path, SIFT)
    path = tmp_path / LABEL / "provenance.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"summary": None}))
    with pytest.raises(InputError, match="did not finish"):
        evaluate(street, tmp_path, "stereo")
    path.write_text('{"tool": "another"}')
    assert evaluate(street, tmp_path, "stereo").maa("stereo") > 0
    assert "photos cannot be compared" in caplog.text


def test_a_model_is_set_aside_when_its_matches_change(street, tmp_path):
    run(street, tmp_path, SIFT)
    folder = reconstruct(street, tmp_path)[0].folder
    model = {path.name: path.read_bytes() for path in folder.iterdir()}
    verdict = folder.with_name("verdict.json").read_bytes()
    (folder / "notes.txt").write_text("mine")
    run(street, tmp_path, load_config("rootsift-nn", None, ["verify.stereo.threshold=2"], 300))
    assert (folder / "images.bin").exists()
    run(street, tmp_path, SIFT.with_keypoints(200))
    assert [path.name for path in folder.iterdir()] == ["notes.txt"]
    aside = folder.with_name("colmap-outdated")
    assert {path.name: path.read_bytes() for path in aside.iterdir()} == model
    assert folder.with_name("verdict-outdated.json").read_bytes() == verdict


def test_a_failed_reconstruction_leaves_no_older_model(street, tmp_path):
    for name, budget in ("many", 300), ("few", 10):
        run(street, tmp_path / name, SIFT.with_keypoints(budget))
    folder = reconstruct(street, tmp_path / "many", tmp_path / "models")[0].folder
    assert (folder / "images.bin").exists()
    assert reconstruct(street, tmp_path / "few", tmp_path / "models")[0].folder is None
    assert not folder.exists()
