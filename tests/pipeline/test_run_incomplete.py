"""Where workers die, the rest is finished, and nothing takes the results for complete ones."""

import json
from pathlib import Path

import pytest
from tiny_runs import LABEL, arguments, packed, read, settings, view, views, write_scene
from unruly_methods import CURSED_WIDTH

import imc_pipeline as imc
from imc_pipeline.cli import main
from imc_pipeline.engine.pool import Failure

CRASH = Failure("the process crashed")


@pytest.fixture
def crash(inline, monkeypatch):
    """Lose the first item of the next step whose description holds a word."""
    from imc_pipeline.engine.executor import Executor

    words, original = [], Executor.map

    def crashing(self, function, items, description, total=None):
        for item, result in original(self, function, items, description, total):
            is_lost = words and words[0] in description and words.pop()
            yield item, CRASH if is_lost else result

    monkeypatch.setattr(Executor, "map", crashing)
    return words.append


def test_a_matcher_that_is_killed_fails_the_command(tmp_path, out, capsys):
    data = write_scene(tmp_path / "two", views("ab"))
    starved = "match.method=unruly_methods:starved_matcher"
    assert main(arguments(data, out, "--workers", 1, "--set", starved)) == 1
    printed = capsys.readouterr()
    assert "b-a failed and is written empty" in printed.out and "is incomplete" in printed.err
    with pytest.raises(imc.InputError, match="is incomplete"):
        packed(data, out)


@pytest.mark.parametrize("step", ["extract", "match", "verify"])
def test_results_are_refused_until_the_run_is_repeated(data, out, crash, step):
    crash(f"{LABEL} {step}")
    with pytest.raises(imc.IncompleteRunError, match=r"1 image\(s\) or pair\(s\)") as raised:
        imc.run(data, out, settings())
    assert raised.value.summary.scenes[0].inliers["stereo"] > 10
    for use in (
        lambda: packed(data, out),
        lambda: imc.run(data, out.with_name("again"), settings(), from_=out),
    ):
        with pytest.raises(imc.InputError, match="is incomplete"):
            use()
    imc.run(data, out, settings())
    assert packed(data, out)


def test_a_scene_without_one_good_image_costs_no_other(data, out):
    cursed = write_scene(out.with_name("cursed"), {"a": view(0)[:, :CURSED_WIDTH]})
    (cursed / LABEL).rename(data / "set/first")
    config = settings("extract.method=unruly_methods:crashing_extractor")
    with pytest.raises(imc.IncompleteRunError, match="every image of set/first failed"):
        imc.run(data, out, config, workers=1)
    assert all(found.size for found in read(out, "matches_stereo").values())


def test_a_photo_that_was_to_be_skipped_is_no_failure(data, out, inline):
    (data / LABEL / "f.png").write_text("no picture")
    imc.run(data, out, settings(), skip_unreadable=True)
    assert packed(data, out)


@pytest.mark.parametrize("command", ["compare --keypoints 50,60", "tune", "measure"])
def test_no_score_comes_from_a_run_that_crashed(street, out, crash, command, capsys):
    crash("street match")
    name, *options = command.split()
    options = options or ["--keypoints", "50"]
    options += ["--task", "stereo"] * (name != "measure")
    assert main([name, str(street), "--out", str(out), "--preset", "rootsift-nn", *options]) == 1
    assert "the process crashed" in capsys.readouterr().err and not list(out.glob("*.csv"))
    if name == "compare":
        (last,) = out.glob("*-60/*/*/provenance.json")
        assert not json.loads(last.read_text())["summary"]["failed_pairs"]


@pytest.mark.parametrize("command", ["evaluate", "report", "compare --out new"])
def test_a_crash_in_scoring_fails_the_command(exact, crash, command, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    name, *options = command.split()
    crash("stereo")
    assert main([name, "data", "out", "--task", "stereo", *options]) == 1
    assert not list(Path().rglob("*.html"))
