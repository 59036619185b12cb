"""What the tables show and leave out, on scores that are made up."""

import json
from pathlib import Path

import numpy as np
import pytest
from exact_scenes import make_exact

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
from imc_pipeline.evaluation.comparison.side_by_side import Comparison, Entry
from imc_pipeline.photos.scenes import Scene
from imc_pipeline.photos.splits import TEST_SCENES
from imc_pipeline.report.comparison_files import write_tables
from imc_pipeline.report.markup import as_latex, as_markdown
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


def test_names_cannot_break_the_markup():
    cells = [["Set", "Entry", "Gain"], ["[x]", "a|b_c\n50% & $\\input{d}", "-0.125*"]]
    assert as_markdown([cells], []).splitlines() == [
        "| Set | Entry | Gain |",
        "| :-- | :-- | --: |",
        r"| \[x\] | a\|b\_c 50% \& \$\\input{d} | -0.125\* |",
    ]
    row = r"{[}x] & a\textbar{}b\_c 50\% \& \$\textbackslash{}input\{d\} & $-$0.125* \\"
    assert row in as_latex([cells], []).splitlines()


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
