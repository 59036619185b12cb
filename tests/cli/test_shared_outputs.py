"""What is made to be shared holds no absolute path of the machine that made it."""

import json
import shutil
import zipfile
from pathlib import Path

import pytest
from exact_scenes import METADATA
from PIL import Image
from visible import visible

import imc_pipeline as imc
from imc_pipeline.cli import main
from imc_pipeline.pipeline.finished import FinishedScene
from imc_pipeline.provenance.sharing import without_paths

FORMATS = ["hloc", "colmap", "kaggle", "splatting"]


@pytest.mark.parametrize(
    ("text", "shared"),
    [
        ("/home/Zoë O'Brien/my weights/w.pt", "w.pt"),
        (r"C:\Users\Zoë B\w.pt", "w.pt"),
        (r"\\server\zoe\w.pt", "w.pt"),
        ("cannot read /x/a.jpg: not a file '/x y/a.jpg'", "cannot read a.jpg: not a file 'a.jpg'"),
        ("the mask /x/a.png is larger than /y/a.jpg", "the mask a.png is larger than a.jpg"),
        ("/x/a.jpg is not 8/16 bit", "a.jpg is not 8/16 bit"),
        ("set/scene, a / b and https://example.org/w.pt", None),
    ],
)
def test_an_absolute_path_is_cut_to_its_last_name(text, shared):
    assert without_paths({"texts": [text, 1]}) == {"texts": [shared or text, 1]}


def test_no_output_names_the_user_s_folder(street, tmp_path, inline):
    home, out = tmp_path / "Zoë Private", tmp_path / "shared"
    data = shutil.copytree(street, home / "data")
    (photos,) = data.glob("*/*/set_100/images")
    (photos / "view0.jpg").write_text("damaged")
    (home / "metadata.json").write_text(json.dumps(METADATA))
    weights = shutil.copy(Path(imc.__file__).parent / "weights/smfnet.safetensors", home)
    sift = ["--preset", "rootsift-nn", "--keypoints", 300, "--skip-unreadable"]
    sift += ["--cache", home / "cache", "--set", "anchors.method=smfnet"]
    sift += ["--set", f"anchors.weights={weights}", "--masks", home / "mask.png"]
    Image.new("L", Image.open(photos / "view1.jpg").size, 255).save(home / "mask.png")
    first, ran, stereo = home / "first", out / "ran", ["--task", "stereo"]
    for command in (
        ["run", data, "--out", first, *sift],
        ["run", data, "--out", ran, "--from", first, *sift],
        ["run", data, "--out", out / "own", *sift],
        ["reconstruct", data, ran],
        ["report", data, ran, "--html", out / "models.html", *stereo],
        ["report", data, first, "--html", out / "report.html", *stereo],
        ["compare", data, first, ran, "--out", out / "compared", *stereo],
        ["evaluate", data, first, "--json", out / "scores.json", *stereo],
        ["pack", data, ran, "--metadata", home / "metadata.json", "--zip", out / "entry.zip"],
        *(["export", data, ran, "--to", to, "--out", out / to] for to in FORMATS),
    ):
        assert main([str(word) for word in command]) == 0, command
    files = visible(out)
    with zipfile.ZipFile(out / "entry.zip") as archive:
        files |= {name: archive.read(name) for name in archive.namelist()}
    assert b"view0.jpg" in files["report.html"]
    assert not [name for name, content in files.items() if b"Private" in content]
    with FinishedScene(next(out.glob("own/*/street"))) as finished:
        assert len(finished.features("view1")) > 100
