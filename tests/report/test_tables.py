"""What the tables show and leave out, on scores that are made up."""

import csv
import json
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from exact_scenes import make_exact
from markdown_it import MarkdownIt
from pages import Page

from imc_pipeline import compare
from imc_pipeline.challenge.facts import BAG_COUNTS
from imc_pipeline.evaluation.benchmark.scores import (
    BagScore,
    Evaluation,
    MultiviewScores,
    PairScore,
    SceneScores,
    StereoScores,
)
from imc_pipeline.evaluation.comparison.conclusion import conclusion
from imc_pipeline.evaluation.comparison.side_by_side import Comparison, Entry
from imc_pipeline.photos.scenes import Scene, all_pairs
from imc_pipeline.photos.splits import TEST_SCENES
from imc_pipeline.report.comparison_files import write_tables
from imc_pipeline.report.tables import score_tables

EXACT = BagScore(["a", "b"], np.zeros((1, 2)), 9, dict.fromkeys("ab"), 50, 3.0, ate=0.5)
FAILED = BagScore(["a", "b"], np.full((1, 2), np.inf), 9, failure="no initial pair")


def entry(name, **bags_by_scene):
    """In stereo, one of each scene's two pairs is exact and the other fails."""
    pairs = {("b", "a"): PairScore(9, (0, 0)), ("c", "a"): PairScore(9, (1, 1))}
    scenes = [
        SceneScores(
            Scene("set", scene, None, {}),
            100,
            StereoScores(pairs, {"0.1": [*pairs]}),
            MultiviewScores(dict(enumerate(bags)), {}),
        )
        for scene, bags in bags_by_scene.items()
    ]
    costs = {s.scene.label: {"Seconds": None, "MB": 1.0} for s in scenes}
    return Entry(name, name, Path(name), Evaluation(scenes, {}, None), costs)


def rows(cells):
    return [dict(zip(cells[0], row, strict=True)) for row in cells[1:]]


def test_a_mean_hides_no_scene_without_a_model_and_mixes_no_units():
    sound = entry("sound", x=[EXACT] * 2, y=[EXACT] * 2)
    (both, _, multiview), _ = score_tables(
        Comparison([sound, entry("half", x=[EXACT] * 2, y=[FAILED] * 2)])
    )
    first, *_, whole, half = rows(multiview)
    assert (half["Success"], half["Registered"], whole["Registered"]) == ("0.500", "-", "1.000")
    assert (first["ATE"], whole["ATE"]) == ("0.500", "-")
    assert [row["Mean of both"] for row in rows(both)] == ["0.750", "0.500"]


def test_one_bag_gives_no_interval_and_one_scene_no_mean_but_the_json_keeps_both(tmp_path):
    comparison = Comparison([entry("a", x=[FAILED]), entry("b", x=[EXACT])])
    (_, stereo, multiview), notes = score_tables(comparison)
    assert "Interval" in stereo[0] and not {"Interval", "Its interval"} & set(multiview[0])
    assert [row["Gain"] for row in rows(multiview)] == ["", "+1.000 "]
    assert any("no interval" in note for note in notes)
    write_tables(comparison, tmp_path)
    assert "Mean over scenes" not in (tmp_path / "comparison.md").read_text()
    last = json.loads((tmp_path / "comparison.json").read_text())["lines"][-1]
    assert (last["scope"], last["gain_interval"]) == ("Mean over scenes", [1, 1])
    assert not last["significant"] and not last["has_intervals"]


ODD_NAME = "[x] *a*|b_c\n50% & <i>$\\input{d} #é"


def test_names_stay_text_in_markdown_and_csv(tmp_path):
    write_tables(Comparison([entry(n, x=[EXACT] * 2) for n in (ODD_NAME, "=1+1")]), tmp_path)
    html = MarkdownIt().enable("table").render((tmp_path / "comparison.md").read_text("utf-8"))
    (tmp_path / "rendered.html").write_text(html, "utf-8")
    page = Page(tmp_path / "rendered.html")
    assert page.text.splitlines().count(" ".join(ODD_NAME.split())) == 3
    assert {tag for tag, _ in page.tags} == {"p", "table", "thead", "tbody", "tr", "th", "td"}
    with (tmp_path / "comparison.csv").open(encoding="utf-8", newline="") as file:
        assert {row["Entry"] for row in csv.DictReader(file)} == {ODD_NAME, "'=1+1"}


def test_the_latex_marks_the_best_score_and_escapes_names(tmp_path):
    write_tables(Comparison([entry(ODD_NAME, x=[FAILED] * 2), entry("b", x=[EXACT] * 2)]), tmp_path)
    latex = (tmp_path / "comparison.tex").read_text("utf-8")
    name = (
        r"[x] *a*{\textbar}b\_c 50\% \& \ensuremath{<}i\ensuremath{>}\${\textbackslash}input\{d\}"
    )
    assert latex.count(name) == 2 and f"{{{name}" in latex
    assert r"\textbf{0.750}{\scriptsize\,$\pm$" in latex and r"\textbf{0.250}" not in latex


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex, with booktabs")
def test_the_latex_compiles(tmp_path):
    scenes = {"x_1": [EXACT, FAILED], "y": [EXACT]}
    write_tables(Comparison([entry(ODD_NAME, **scenes), entry("*b", **scenes)]), tmp_path)
    paper = r"\documentclass{article}\usepackage{booktabs}\begin{document}\input{comparison}"
    (tmp_path / "paper.tex").write_text(paper + r"\end{document}")
    command = ["pdflatex", "-halt-on-error", "-draftmode", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, stdin=subprocess.DEVNULL)
    assert done.returncode == 0, done.stdout


def stereo_entry(name, seconds=10.0, size=1.0, **degrees_by_scene):
    """Each scene has the 45 pairs of ten photos, whose errors are spread up to so many degrees."""
    scenes, costs = [], {}
    for scene, most in degrees_by_scene.items():
        errors = np.radians(np.random.default_rng(0).uniform(0, most, 45))
        pairs = {
            p: PairScore(9, (e, 0)) for p, e in zip(all_pairs("abcdefghij"), errors, strict=True)
        }
        stereo = StereoScores(pairs, {"0.1": [*pairs]})
        scenes.append(SceneScores(Scene("set", scene, None, {}), 100, stereo, None))
        costs[f"set/{scene}"] = {"Seconds": seconds, "MB": size}
    return Entry(name, name, Path(name), Evaluation(scenes, {}, None), costs)


def test_the_conclusion_says_which_is_better_by_how_much_how_surely_and_at_what_cost():
    comparison = Comparison([stereo_entry("few", x=12), stereo_entry("many", 30, 4, x=6)])
    gain, (low, high) = comparison.lines[1].gain, comparison.lines[1].gain_interval
    assert conclusion(comparison) == (
        f"many is better than few by {gain:.3f} in stereo mAA@10 (95% interval {low:+.3f} to "
        f"{high:+.3f}), and it takes 3.0 times the processor time (30 s against 10 s) and 4.0 "
        "times the space (4.0 MB against 1.0 MB a scene)."
    )


@pytest.mark.parametrize(
    ("first", "second", "words"),
    [
        ({"x": 6}, {"x": 12}, "a is better than b"),
        ({"x": 6}, {"x": 6.02}, "a and b cannot be told apart"),
        ({"x": 0.5}, {"x": 1.02}, "This scene is too easy to tell apart a and b"),
        ({"x": 0.5, "y": 6}, {"x": 0.5, "y": 12}, "; set/x is too easy to tell them apart."),
    ],
)
def test_the_conclusion_claims_no_more_than_is_known(first, second, words):
    sentence = conclusion(Comparison([stereo_entry("a", **first), stereo_entry("b", **second)]))
    assert words in sentence and ("too easy" in sentence) == ("too easy" in words)


def test_the_best_entry_is_held_against_the_next_best_and_not_the_first():
    entries = [stereo_entry(name, x=most) for name, most in (("a", 12), ("b", 6.02), ("c", 6))]
    assert "(the best two of 3) cannot be told apart" in conclusion(Comparison(entries))


def test_times_by_different_clocks_are_not_compared():
    older = replace(stereo_entry("old", 136, x=12), clock="wall time")
    comparison = Comparison([older, stereo_entry("new", 31, x=6)])
    assert "no times to compare" in conclusion(comparison)
    assert "The Seconds of old are wall time." in score_tables(comparison)[1]


def test_the_mean_of_both_tasks_has_an_interval_everywhere(tmp_path):
    bags = [EXACT, FAILED, EXACT]
    comparison = Comparison([entry("a", x=bags), entry("b", x=[EXACT] * 3)])
    write_tables(comparison, tmp_path)
    line = json.loads((tmp_path / "comparison.json").read_text())["mean_of_both"][1]
    low, high = line["gain_interval"]
    assert low < 0 < line["gain"] == pytest.approx(1 / 6) and line["has_intervals"]
    assert rows(score_tables(comparison)[0][0])[1]["Its interval"] == f"{low:+.3f} to {high:+.3f}"
    with (tmp_path / "comparison.csv").open() as file:
        assert float(list(csv.DictReader(file))[-1]["Both: Gain low"]) == low


@pytest.mark.usefixtures("inline")
def test_published_entries_stand_beside_a_whole_test_set_only(tmp_path):
    ids = "abcdefghij"
    for scene in (*TEST_SCENES["pragueparks"], "wooden_lady"):
        exact = make_exact(tmp_path, ids, f"pragueparks/{scene}")
        np.save(exact.truth / "new-vis-pairs/keys-th-0.1.npy", ["b-a", "c-a"])
        for level in ("0", *"23456789"):
            (exact.truth / f"new-vis-pairs/keys-th-0.{level}.npy").unlink()
        for size, count in BAG_COUNTS["pragueparks"].items():
            for number in range(count):
                bag = "".join(f"images/{image}.png\n" for image in ids[:size])
                (exact.truth / f"sub_set/{size}bag_{number:03d}.txt").write_text(bag)
    (whole,) = compare(exact.data, tmp_path / "o", {}, [], [exact.out], task="stereo").entries

    def first_table(without=None):
        scenes = [s for s in whole.evaluation.scenes if s.scene.name != without]
        part = Entry.of("mine", "mine", exact.out, Evaluation(scenes, {}, None))
        return rows(score_tables(Comparison([part]))[0][0])

    mine, *published, with_validation = first_table()
    assert (mine["mAA@10"], mine["Stereo"]) == ("Test scenes of pragueparks", "1.000")
    assert mine["Mean of both"] == "-" and with_validation["mAA@10"] == "Mean over scenes"
    (paper,) = (row for row in published if row["Entry"] == "A2B")
    assert (paper["Stereo"], paper["Multiview"]) == ("0.744", "0.497")
    assert all(row["Source"] for row in published) and not mine["Source"]
    assert "Source" in first_table(without="wooden_lady")[0]
    assert "Source" not in first_table(without="pond")[0]
    (exact.data / "pragueparks/pond/set_100/sub_set/10bag_049.txt").unlink()
    assert "Source" not in first_table()[0]
