"""The challenge's download, where validation and test scenes lie side by side."""

import json
import re
import shlex
import shutil
import zipfile
from pathlib import Path

import pytest

from benchmarks.conformance.mock_download import write_download
from imc_pipeline import InputError, check, compare, evaluate, load_config, pack, run, train, tune
from imc_pipeline.cli import main
from imc_pipeline.photos.selection import chosen_scenes

pytestmark = pytest.mark.usefixtures("inline")
ROOT = Path(__file__).parents[2]
SIFT = load_config("rootsift-nn", keypoints=300)
VALIDATION = ["googleurban/edinburgh", "phototourism/reichstag", "pragueparks/wooden_lady"]
QUICK = {
    "run": "--preset rootsift-nn --keypoints 300",
    "compare": "--preset rootsift-nn --keypoints 300 --task stereo",
    "tune": "--preset rootsift-nn --keypoints 300 --thresholds 1 --match-thresholds 0",
}


@pytest.fixture(scope="module")
def download(tmp_path_factory):
    write_download(root := tmp_path_factory.mktemp("download"))
    return root


@pytest.fixture
def with_test_truth(download, tmp_path):
    """Two test scenes have their truth: one with its photos again, and one without."""
    root = shutil.copytree(download / "phototourism", tmp_path / "data/phototourism")
    shutil.copytree(root / "reichstag/set_100", root / "british_museum/set_100")
    shutil.rmtree(root / "milan_cathedral")
    shutil.copytree(root / "reichstag/set_100/images", root / "milan_cathedral")
    without = shutil.ignore_patterns("images")
    shutil.copytree(root / "reichstag/set_100", root / "milan_cathedral/set_100", ignore=without)
    return root


def labels(scenes):
    return [scene.label for scene in scenes]


@pytest.mark.parametrize("page", ["README.md", "docs/submission.md"])
def test_the_documented_commands_make_a_whole_entry(page, download, tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    Path("DATA").symlink_to(download)
    Path("submission").mkdir()
    template = (ROOT / "submission/metadata.json").read_text()
    filled = template.replace("Your name", "Zoë").replace("you@", "zoe@")
    Path("submission/metadata.json").write_text(filled, "utf-8")
    commands = re.findall(r"^imc (\w+)( .*)", (ROOT / page).read_text("utf-8"), re.MULTILINE)
    assert {"run", "evaluate", "pack"} <= {name for name, _ in commands}
    for name, rest in commands:
        words = shlex.split(f"{name} {QUICK.get(name, '')} {rest}", comments=True)
        assert main(words) == 0, words

    findings = check("DATA", "submission/entry.zip")
    assert findings.ok and findings.scenes >= 29
    assert all(warning.startswith("left out") for warning in findings.warnings)
    assert all(message.startswith("left out") for message in caplog.messages)
    with zipfile.ZipFile("submission/entry.zip") as archive:
        (method,) = json.loads(archive.read("config.json"))
    assert "camera priors" in method["metadata"]["method_description"]


@pytest.mark.parametrize(
    ("choice", "expected"),
    [
        ("validation", VALIDATION),
        ("pond, phototourism/reichstag/", ["phototourism/reichstag", "pragueparks/pond"]),
        ("pragueparks/test", ["pragueparks/lizard", "pragueparks/pond", "pragueparks/tree_new"]),
        (["googleurban/validation"], VALIDATION[:1]),
    ],
)
def test_scenes_are_chosen_by_name_or_by_split(download, choice, expected):
    assert labels(chosen_scenes(download, choice)) == expected


def test_scenes_are_chosen_by_dataset_and_a_wrong_name_is_refused(download):
    assert [len(chosen_scenes(download, word)) for word in ("test", "pragueparks")] == [29, 4]
    for choice, cause in ("reichstag,riechstag", "did you mean reichstag"), (" ,", "takes names"):
        with pytest.raises(InputError, match=cause):
            chosen_scenes(download, choice)


@pytest.mark.parametrize("command", ["evaluate", "report", "measure", "compare"])
def test_one_line_names_the_scenes_without_truth(command, download, tmp_path, caplog):
    data, out = download / "pragueparks", tmp_path / "out"
    run(data, out, SIFT, scenes="validation")
    rest = {
        "evaluate": f"{out} --task stereo",
        "report": f"{out} --task stereo --html {tmp_path}/r.html",
        "measure": f"--out {out} {QUICK['run']}",
        "compare": f"--out {out} {QUICK['compare']}",
    }
    assert main([command, str(data), *rest[command].split()]) == 0
    names = "pragueparks/lizard, pragueparks/pond, pragueparks/tree_new"
    assert caplog.messages == [f"left out, for want of ground truth: {names}"]


def test_test_scenes_with_truth_are_scored_but_not_tuned_on(with_test_truth, tmp_path, caplog):
    names = ["british_museum", "milan_cathedral", "reichstag"]
    run(with_test_truth, tmp_path / "out", SIFT, scenes=names)
    scores = evaluate(with_test_truth, tmp_path / "out", "stereo").scenes
    assert [own.scene.name for own in scores] == names
    assert scores[0].maa("stereo") == scores[1].maa("stereo") == scores[2].maa("stereo") > 0.25

    def tuned_on(**options):
        sweeps = {"thresholds": [], "match_thresholds": [], "task": "stereo"}
        tune(with_test_truth, tmp_path, SIFT, **sweeps, **options)
        return sorted(path.name for path in tmp_path.glob("trial/*/*"))

    caplog.clear()
    assert tuned_on() == ["reichstag"]
    (line,) = caplog.messages
    assert "--use-held-out" in line and "phototourism/british_museum" in line
    with pytest.raises(InputError, match="nothing is left but the challenge's test scenes"):
        tuned_on(scenes="test")
    assert tuned_on(use_held_out=True) == names


def test_training_leaves_out_the_challenge_s_scenes(download, tmp_path, monkeypatch, caplog):
    from imc_pipeline.training import train as module

    def stop(**setup):
        raise LookupError(labels(setup["scenes"]))

    def trained_on(*folders, **options):
        with pytest.raises(LookupError) as stopped:
            train("smfnet", folders, tmp_path / "out", SIFT, **options)
        return stopped.value.args[0]

    monkeypatch.setattr(module, "Setup", stop)
    for name in ("pond", "british_museum"):
        shutil.copytree(download / "pragueparks/pond", tmp_path / "mine" / name)
    assert trained_on(download, tmp_path / "mine") == ["mine/pond"]
    (line,) = caplog.messages
    assert all(name in line for name in ("reichstag", "zurich", "mine/british_museum"))
    assert trained_on(download, scenes="validation", use_held_out=True) == VALIDATION
    with pytest.raises(InputError, match="validation and test scenes, which only --use-held-out"):
        train("smfnet", [download], tmp_path / "out", SIFT)


def test_compare_and_tune_match_only_the_listed_pairs(download, tmp_path):
    (listing := tmp_path / "pairs.txt").write_text("view0 view1\nview1 view2\n9_1 10_2\n")
    options = {"task": "stereo", "scenes": "reichstag", "pairs": listing}
    compare(download, tmp_path, {"a": SIFT}, **options)
    tune(download, tmp_path, SIFT, thresholds=[], match_thresholds=[], **options)
    for name in ("a-300", "trial"):
        record = json.loads((tmp_path / name / VALIDATION[1] / "provenance.json").read_text())
        assert record["summary"]["pairs"] == 2
    listing.write_text("9_1 10_2\n")
    with pytest.raises(InputError, match="no pairs of the chosen scenes"):
        compare(download, tmp_path, {"a": SIFT}, **options)


def test_an_entry_needs_all_of_a_dataset_s_test_scenes_and_no_other(download, tmp_path):
    out, rest = tmp_path / "out", (ROOT / "submission/metadata.json", tmp_path / "e.zip")
    run(download, out, SIFT, scenes="reichstag,pond,lizard")
    with pytest.raises(InputError, match=r"pragueparks/tree_new/keypoints\.h5 is missing$"):
        pack(download, out, *rest)
    assert pack(download, out, *rest, scenes="validation").scenes == 1
    run(download, out, SIFT, scenes="tree_new")
    findings = pack(download, out, *rest)
    assert findings.scenes == 4
    (line,) = (warning for warning in findings.warnings if warning.startswith("left out"))
    assert "pragueparks/wooden_lady" in line and "phototourism/british_museum" in line
