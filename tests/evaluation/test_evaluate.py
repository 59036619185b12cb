import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from exact_scenes import SIZE, change_array, make_exact, rewrite

from imc_pipeline.challenge.h5 import create_h5
from imc_pipeline.cli import main
from imc_pipeline.engine.executor import Executor
from imc_pipeline.errors import InputError
from imc_pipeline.evaluation.benchmark.evaluate import evaluate
from imc_pipeline.evaluation.benchmark.packed import packed_results
from imc_pipeline.evaluation.comparison.compare import compare
from imc_pipeline.evaluation.comparison.intervals import Sample, estimate
from imc_pipeline.photos.scenes import all_pairs, pair_key

SHARED = Path(__file__).parents[3] / "shared/data"


def add_depth(exact):
    for image in exact.cameras:
        with create_h5(exact.truth / f"depth_maps/{image}.h5") as file:
            file["depth"] = np.full(SIZE[::-1], 6.0)


@pytest.mark.skipif(not SHARED.is_dir(), reason="needs ../shared/data")
def test_golden_submission_scores_as_on_the_benchmark(inline):
    expected = json.loads((SHARED / "golden/expected.json").read_text())
    evaluation = evaluate(SHARED / "val", SHARED / "golden")
    packed = packed_results(evaluation)
    assert [scores.scene.label for scores in evaluation.scenes] == list(expected)
    for scores in evaluation.scenes:
        theirs = expected[scores.scene.label]
        ours = packed[scores.scene.dataset]["results"][scores.scene.name]
        errors = theirs["stereo"].pop("pose_errors_rad_th_0.1")
        keys = [pair_key(*pair) for pair in scores.stereo.levels["0.1"]]
        assert sorted(keys) == sorted(errors)
        assert np.abs(scores.stereo.errors() - [errors[key] for key in keys]).max() < 1e-6
        for name, value in theirs["stereo"].items():
            assert ours["stereo"]["run_0"][name] == pytest.approx(value)
        bags, their_bags = ours["multiview"]["run_0"]["5bag"], theirs["multiview"]["5bag"]
        assert set(their_bags) <= set(bags)
        assert abs(bags["qt_auc_colmap_10"] - their_bags["qt_auc_colmap_10"]) < 0.1
        assert bags["success_rate"] == their_bags["success_rate"]


def test_exact_matches_score_one_under_any_names(tmp_path, inline, capsys):
    exact = make_exact(tmp_path, ["my photo", "café-1", "café-2", "a.b"], "my set/château")
    add_depth(exact)
    assert main(["evaluate", str(exact.data), str(exact.out), "--json", str(tmp_path / "r")]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert [line.split()[2:4] for line in lines if "château" in line] == [["1.000", "1.000"]] * 2
    assert not any("Mean" in line for line in lines)
    results = json.loads((tmp_path / "r").read_text())["my set"]["results"]
    assert results["allseq"]["stereo"]["run_avg"]["qt_auc_10_th_0.1"]["mean"] == 1
    assert len(results["château"]["stereo"]["run_0"]["repeatability_th_0.1"]) == 10
    average = results["allseq"]["multiview"]["run_avg"]["bag_avg"]
    assert average["qt_auc_colmap_10"]["mean"] == average["ratio_registered_cameras"]["mean"] == 1
    assert average["avg_track_length"]["mean"] == 3.5
    assert average["avg_num_3d_points"]["mean"] == average["num_input_matches"]["mean"] == 130


@pytest.mark.parametrize("count", [0, 1, 2, 7])
def test_few_matches_score_zero_and_name_the_bags(exact, inline, capsys, count):
    add_depth(exact)
    for task in ("stereo", "multiview"):
        path = exact.results / f"matches_{task}.h5"
        rewrite(path, lambda arrays: {key: m[:, :count] for key, m in arrays.items()})
    report = exact.out / "r.json"
    assert main(["evaluate", str(exact.data), str(exact.out), "--json", str(report)]) == 0
    printed = capsys.readouterr().out
    assert "3bag_000, 3bag_001, 4bag_000 failed: COLMAP found no initial pair" in printed
    assert "set/scene: 4bag_000 lacks d, c, b, a\n" in printed
    assert "nan" not in printed and "NaN" not in report.read_text()
    scene = json.loads(report.read_text())["set"]["results"]["scene"]
    assert scene["stereo"]["run_0"]["qt_auc_10_th_0.1"] == 0
    assert scene["multiview"]["run_0"]["bag_avg"]["success_rate"] == 0


def test_one_image_scores_nothing(tmp_path, inline):
    exact = make_exact(tmp_path, "a")
    evaluation = evaluate(exact.data, exact.out)
    assert (evaluation.maa("stereo"), evaluation.maa("multiview")) == (0, None)
    json.dumps(packed_results(evaluation), allow_nan=False)


def test_an_unregistered_image_costs_its_pairs(exact, inline):
    path = exact.results / "matches_multiview.h5"
    rewrite(path, lambda arrays: {key: m for key, m in arrays.items() if "a" not in key})
    bag = evaluate(exact.data, exact.out, "multiview").scenes[0].multiview.bags["4bag_000"]
    assert (list(bag.cameras), bag.registered, bag.maa()) == (["b", "c", "d"], 0.75, 0.5)


@pytest.mark.parametrize(("dataset", "score"), [("phototourism", 0), ("googleurban", 1)])
def test_colmap_gets_only_pairs_with_enough_shared_points(tmp_path, inline, dataset, score):
    exact = make_exact(tmp_path, label=f"{dataset}/scene")
    for path in (exact.truth / "visibility").iterdir():
        path.write_text(path.read_text().replace("130", "100"))
    assert evaluate(exact.data, exact.out, "multiview").maa("multiview") == score


def test_deprecated_images_are_left_out(tmp_path, inline):
    ids = ["21416139_3508932720", *"abcde"]
    exact = make_exact(tmp_path, ids, "phototourism/london_bridge", bags={5: 6})
    (scores,) = evaluate(exact.data, exact.out).scenes
    assert list(scores.stereo.pairs) == all_pairs("abcde")
    assert [bag.images for bag in scores.multiview.bags.values()] == [list("edcba")]


@pytest.mark.parametrize(
    ("label", "scored"),
    [
        ("pragueparks/pond", ["5bag_029"]),
        ("pragueparks/mine", ["4bag_000", "5bag_029", "5bag_030"]),
    ],
)
def test_the_challenge_s_scenes_score_only_its_bags(tmp_path, inline, label, scored):
    exact = make_exact(tmp_path, "abcde", label, bags={4: 1, 5: 1})
    bags = exact.truth / "sub_set"
    shutil.copy((bags / "5bag_000.txt").rename(bags / "5bag_029.txt"), bags / "5bag_030.txt")
    assert list(evaluate(exact.data, exact.out, "multiview").scenes[0].multiview.bags) == scored


def test_three_stereo_runs_are_scored_one_by_one_and_averaged(exact, tmp_path, inline):
    make_exact(tmp_path, label="set/single")
    runs = [exact.results / f"matches_stereo_{run}.h5" for run in range(3)]
    (exact.results / "matches_stereo.h5").rename(runs[0])
    shutil.copy(runs[0], runs[1])
    with pytest.raises(InputError, match=r"matches_stereo_2\.h5 is missing"):
        evaluate(exact.data, exact.out, "stereo")
    shutil.copy(runs[0], runs[2])
    rewrite(runs[1], lambda arrays: {k: m[:, :0] if "a" in k else m for k, m in arrays.items()})
    rewrite(runs[2], lambda arrays: {key: m[:, :0] for key, m in arrays.items()})
    evaluation = evaluate(exact.data, exact.out, "stereo")
    assert [run.maa() for run in evaluation.scenes[0].stereo.runs] == [1, 0.5, 0]
    assert evaluation.maa("stereo") == 0.75
    assert estimate(Sample.of_scene(evaluation.scenes[0], "stereo")).value == pytest.approx(0.5)
    packed, name = packed_results(evaluation)["set"], "qt_auc_10_th_0.1"
    scene, both = (packed["results"][scope]["stereo"] for scope in ("scene", "allseq"))
    assert (packed["num_runs_stereo"], scene["run_1"][name]) == (3, 0.5)
    spread = np.std([1, 0.5, 0])
    assert scene["run_avg"][name] == {"mean": 0.5, "std_runs": spread, "min_runs": 0, "max_runs": 1}
    expected = {"mean": 0.75, "std_scenes": 0.25, "std_runs": spread / 2}
    assert both["run_avg"][name] == pytest.approx(expected)


def test_a_crash_costs_its_bag_and_workers_change_nothing_else(exact, monkeypatch):
    change_array(exact.results / "keypoints.h5", "a", lambda p: p + np.sin(p))
    whole = evaluate(exact.data, exact.out, "multiview", workers=2).scenes[0].multiview
    plain = Executor.map

    def crashing(self, work, items, description):
        def crash_once(item):
            return (
                os.kill(os.getpid(), 9)
                if isinstance(item, tuple) and item[0] == "3bag_001"
                else work(item)
            )

        return plain(self, crash_once, items, description)

    monkeypatch.setattr(Executor, "map", crashing)
    scores = evaluate(exact.data, exact.out, "multiview", workers=1).scenes[0].multiview
    assert list(scores.failures) == ["3bag_001"] and "crashed" in scores.failures["3bag_001"]
    assert scores.bags["3bag_001"].maa() == 0 < whole.bags["3bag_001"].maa()
    for name in ("3bag_000", "4bag_000"):
        np.testing.assert_equal(scores.bags[name].errors, whole.bags[name].errors)
    with pytest.raises(InputError, match=r"a worker crashed on .?3bag_001"):
        compare(exact.data, exact.out.parent / "both", {}, submissions=[exact.out], workers=1)


def test_lists_from_windows_read_like_clean_ones(exact, inline):
    for path in exact.truth.rglob("*.txt"):
        text = path.read_text().replace("/", "\\").replace("\n", " \r\n\r\n")
        path.write_bytes(text.encode("utf-8-sig"))
    evaluation = evaluate(exact.data, exact.out)
    assert evaluation.maa("stereo") == evaluation.maa("multiview") == 1


@pytest.mark.parametrize(
    ("name", "layout"),
    [
        ("calibration/calibration_b.h5", "calibration/calibration_<id>.h5"),
        ("depth_maps/b.h5", "depth_maps/<id>.h5"),
        ("new-vis-pairs/keys-th-0.1.npy", "new-vis-pairs/keys-th-0.1.npy"),
        ("images.txt", "images.txt"),
    ],
)
def test_missing_truth_names_the_file_and_the_layout(exact, name, layout):
    add_depth(exact)
    (exact.truth / name).unlink()
    with pytest.raises(InputError, match=f"{name} is missing.*<scene>/set_100/{layout}"):
        evaluate(exact.data, exact.out)


def test_test_data_cannot_be_scored(exact, tmp_path):
    shutil.copytree(exact.truth / "images", tmp_path / "test/set/scene")
    with pytest.raises(InputError, match=r"no ground truth.*set_100"):
        evaluate(tmp_path / "test", exact.out)


def test_a_pair_list_is_never_unpickled(exact):
    np.save(exact.truth / "new-vis-pairs/keys-th-0.1.npy", np.array(["b-a"], object))
    with pytest.raises(InputError, match="not a NumPy array of strings"):
        evaluate(exact.data, exact.out)


def test_scoring_and_packing_do_not_import_torch():
    modules = "evaluation.benchmark.packed challenge.entry.pack sfm.reconstruct exporters.export"
    imports = ", ".join(f"imc_pipeline.{name}" for name in modules.split())
    script = f"import sys, {imports}; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
