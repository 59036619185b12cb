"""The page about models, for photos without ground truth."""

import shutil

import numpy as np
import pytest
from exact_scenes import change_array, make_exact
from pages import Page

from imc_pipeline import reconstruct
from imc_pipeline.cli import main
from imc_pipeline.geometry.camera import Camera
from imc_pipeline.report.pair_graph import layout, strongest_pairs
from imc_pipeline.report.space import space_of
from imc_pipeline.sfm.verdict.record import (
    VERDICT_NAME,
    Doubt,
    ModelVerdict,
    PairVerdict,
    Split,
    Verdict,
)

pytestmark = pytest.mark.usefixtures("inline")
LABEL = "set/scene"
VERDICT = Verdict(
    [ModelVerdict("colmap", [*"abcd"], [Doubt("weakly-held", ["d"], "few <b>points</b> hold it")])],
    [Split(["a"], ["b"], "they look alike")],
    [
        PairVerdict("b", "a", 130, "agrees"),
        PairVerdict("c", "a", 120, "rejected", "its points conflict"),
        PairVerdict("d", "c", 110, "doubtful", "its rotation differs"),
    ],
    {"e": "it is blank"},
    ["an overlay was ignored"],
)


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """Four photos with exact matches in a plain folder, and their model below `models`."""
    root = tmp_path_factory.mktemp("plain")
    exact = make_exact(root)
    shutil.copytree(exact.truth / "images", root / "plain" / LABEL)
    reconstruct(root / "plain", exact.out, root / "models", workers=1)
    return root


@pytest.fixture
def report(built, tmp_path, monkeypatch):
    shutil.copytree(built, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)

    def write(words):
        assert main(["report", *words.split()]) == 0
        return Page(tmp_path / "report.html")

    return write


def test_the_page_shows_the_model_the_graph_and_the_verdict(report, tmp_path):
    shutil.copytree("models", "out", dirs_exist_ok=True)
    (tmp_path / "out" / LABEL / VERDICT_NAME).write_text(VERDICT.as_json())
    page = report("plain out")
    assert "4 of 4 photos in one model, 1 in doubt" in page.text
    for said in ("few <b>points</b>", "they look alike", "it is blank", "an overlay was ignored"):
        assert said in page.text
    assert page.values("p", "class").count("warning") == 2
    (space,) = page.spaces
    assert [*space["placed"]] == [*"abc"] and [*space["doubted"]] == ["d"]
    assert len(space["points"]) > 100
    assert page.values("path", "class")[:3] == ["pair agrees", "pair rejected", "pair doubtful"]
    assert page.values("circle", "class")[:4] == ["photo model-0"] * 3 + ["photo model-0 doubted"]
    assert page.captions[-2:] == [
        "c and a, 130 matches. Rejected: its points conflict",
        "d and c, 130 matches. Doubtful: its rotation differs",
    ]
    assert not (tmp_path / "report-pairs.csv").exists()


def test_without_a_model_it_shows_the_pairs_and_says_what_to_do(report, capsys):
    page = report(f"plain {shutil.make_archive('entry', 'zip', 'out')}")
    assert "no model of its 4 photos" in page.text and "--models" in page.text
    assert page.values("path", "class")[:-1] == ["pair unjudged"] * 6 and not page.spaces
    assert main(["report", "plain", "out", "--models", "plain"]) == 1
    assert "has no model" in capsys.readouterr().err
    assert main(["report", "plain", "out", "--task", "stereo"]) == 1
    assert "no ground truth" in capsys.readouterr().err


def test_a_verdict_or_a_model_that_is_out_of_date_is_not_passed_off(report, tmp_path):
    other = Verdict([ModelVerdict("colmap", ["a"]), ModelVerdict("colmap-2", ["b"])])
    (tmp_path / "models" / LABEL / VERDICT_NAME).write_text(other.as_json())
    change_array(tmp_path / "out" / LABEL / "matches_multiview.h5", "b-a", lambda m: m[:, :50])
    text = report("plain out --models models").text
    assert "one model, unchecked" in text and "no check found fault" not in text
    assert "about other models" in text and "built from other matches" in text


def test_a_scored_scene_shows_its_model_too(report):
    page = report("data out --models models --task stereo")
    assert len(page.tables[0]) == 6 and len(page.spaces[0]["points"]) > 100


def test_two_groups_lie_apart_and_their_one_weak_link_is_drawn():
    groups = [[f"{letter}{n}" for n in range(12)] for letter in "ab"]
    pairs = [PairVerdict(a, b, 500, "agrees") for g in groups for a in g for b in g if a > b]
    kept = strongest_pairs([*pairs, link := PairVerdict("b0", "a0", 30, "agrees")])
    assert link in kept and len(kept) < len(pairs)
    number = [*groups[0], *groups[1]].index
    at = layout(24, [(number(p.a), number(p.b), p.inliers) for p in kept]).reshape(2, 12, 2)
    middles = at.mean(axis=1)
    assert (
        np.linalg.norm(at - middles[:, None], axis=2).max() < np.linalg.norm(np.diff(middles.T)) / 2
    )


@pytest.mark.parametrize("count", [1, 2, 5])
def test_photos_without_pairs_each_get_a_place(count):
    at = layout(count, [])
    assert np.isfinite(at).all() and len(np.unique(at.round(2), axis=0)) == count


def test_a_model_of_portrait_photos_stands_upright():
    # EXIF's orientation 6 shows the stored photo's left side at the top.
    cameras = {"a": Camera(np.eye(3), np.eye(3), np.zeros(3))}
    left, right = space_of({"placed": cameras}, np.array([[-1, 0, 5], [1, 0, 5]]), {"a": 6})[
        "points"
    ]
    assert left[0] == right[0] and left[1] < right[1]
