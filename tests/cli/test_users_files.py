"""No command costs a user a file, and each can be repeated over its own output."""

import shutil
import zipfile
from pathlib import Path

import pytest
from exact_scenes import change_array
from visible import visible

import imc_pipeline as imc
from imc_pipeline.cli import main
from imc_pipeline.engine.atomic import new_output

pytestmark = pytest.mark.usefixtures("inline")
SIFT = "--preset rootsift-nn --keypoints 100"
PAIR = f"data/set/scene/set_100/images/a.png data/set/scene/set_100/images/b.png {SIFT}"
NAMED_BY_THE_USER = {
    "mine.html": "report data out --task stereo --html mine.html",
    "mine.json": "evaluate data out --task stereo --json mine.json",
    "mine.zip": "pack data out --metadata metadata.json --zip mine.zip",
    "mine.png": f"match {PAIR} --out mine.png",
    "mine.csv": f"match {PAIR} --save mine.csv",
    "mine.npz": f"match {PAIR} --save mine.npz",
}


@pytest.fixture(autouse=True)
def here(exact, tmp_path, monkeypatch):
    exact.metadata()
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", NAMED_BY_THE_USER)
def test_another_file_of_that_name_is_refused(name, exact, capsys):
    with zipfile.ZipFile("photos.zip", "w") as archive:
        archive.write(photo := exact.truth / "images/c.png", "c.png")
    shutil.copy("photos.zip" if name.endswith((".zip", ".npz")) else photo, name)
    before = visible(Path())
    assert main(NAMED_BY_THE_USER[name].split()) == 1
    assert f"{name} exists and is not from this command" in capsys.readouterr().err
    assert visible(Path()) == before


@pytest.mark.parametrize("name", NAMED_BY_THE_USER)
def test_an_edited_output_is_set_aside_and_an_untouched_one_replaced(name):
    command, path = NAMED_BY_THE_USER[name].split(), Path(name)
    assert main(command) == 0
    path.write_bytes(edited := path.read_bytes() + b" ")
    assert main(command) == main(command) == 0
    # A page's tables and charts belong to it, and are set aside with it.
    assert [kept.read_bytes() for kept in Path().glob(f"*outdated*{path.suffix}")] == [edited]


def test_a_picture_of_the_default_name_is_set_aside_though_it_bears_no_mark(exact):
    unmarked = Path(shutil.copy(exact.truth / "images/c.png", "matches.png")).read_bytes()
    assert main(["match", *PAIR.split()]) == 0
    assert Path("matches-outdated.png").read_bytes() == unmarked


def test_the_python_api_refuses_too(exact):
    photos = sorted((exact.truth / "images").iterdir())
    with pytest.raises(imc.InputError, match="will not be replaced"):
        imc.draw_pair(imc.match(*photos[:2], "rootsift-nn"), photos[2])
    with pytest.raises(imc.InputError, match="will not be replaced"):
        imc.write_report(imc.compare("data", "new", {}, (), ["out"], task="stereo"), photos[2])


def test_files_of_the_names_that_compare_writes_are_set_aside():
    names = ["comparison.csv", "comparison.json", "comparison.md", "report.html"]
    for name in names:
        Path(name).write_text("mine")
    assert main(["compare", "data", "out", "--task", "stereo", "--out", "."]) == 0
    assert [path.read_text() for path in Path().glob("*-outdated.*")] == ["mine"] * len(names)


def test_a_run_sets_its_files_aside_together_if_one_was_edited(street):
    def run(keypoints):
        return imc.run(street, "ran", imc.load_config("rootsift-nn", keypoints=keypoints)).scenes

    folder = Path("ran", run(50)[0].label)
    run(60)
    assert not list(folder.glob("*outdated*"))
    change_array(folder / "scores.h5", "view0", lambda scores: scores + 1)
    edited = visible(folder)
    run(50)
    kept = {name: own for name, own in visible(folder).items() if "outdated" in name}
    assert kept == {name.replace(".", "-outdated."): own for name, own in edited.items()}


@pytest.mark.parametrize("is_alive", [False, True])
def test_a_half_replaced_scene_is_made_whole_or_refused(exact, is_alive):
    with new_output(exact.results / "provenance.json") as new:
        (old := new.with_name("old")).mkdir()
        (exact.results / "scores.h5").rename(old / "scores.h5")
        shutil.copytree(exact.out, "killed")
        if is_alive:
            with pytest.raises(imc.InputError, match="half replaced"):
                imc.pack("data", "out", "metadata.json", "entry.zip")
            return
    imc.pack("data", "killed", "metadata.json", "entry.zip")
    assert "set/scene/scores.h5" in zipfile.ZipFile("entry.zip").namelist()
