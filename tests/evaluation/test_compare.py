import csv
import shutil
from dataclasses import replace

import pytest

from imc_pipeline import InputError, compare, evaluate, load_config, run, tune
from imc_pipeline.cli import main
from imc_pipeline.provenance.record import read_provenance

pytestmark = pytest.mark.usefixtures("inline")
SIFT = load_config("rootsift-nn", keypoints=500)
LABEL = "=1+1/street"


def test_rows_share_their_work(street, tmp_path):
    strict = load_config("rootsift-nn", overrides=["match.ratio=0.7"], keypoints=500)
    comparison = compare(street, tmp_path, {"a": SIFT, "b": strict}, task="stereo")
    computed = read_provenance(tmp_path / "b-500" / LABEL).summary.computed
    assert (computed["extract"], computed["match"]) == (0, 10)
    first, second = (line.columns["Matches"] for line in comparison.lines[:2])
    assert second < first
    assert not replace(comparison.lines[1], gain_interval=(-0.1, 0.2)).significant


def test_tuning_writes_the_best_config_and_matches_once(street, tmp_path):
    start = ["--set", "verify.stereo.threshold=60", "--set", "match.ratio=1", "--task", "stereo"]
    sweeps = ["--thresholds", "0.5,30", "--match-thresholds", "0.05,0.99"]
    options = ["--preset", "rootsift-nn", "--keypoints", "500", *start, *sweeps]
    assert main(["tune", str(street), "--out", str(tmp_path), *options]) == 0
    with (tmp_path / "tuning.csv").open() as file:
        scores = [float(row["maa"]) for row in csv.DictReader(file)]
    tuned = load_config(file=tmp_path / "tuned.toml")
    assert tuned.verification("=1+1", "stereo").threshold == 0.5
    assert tuned.verification("other", "stereo").threshold == 60
    summary = run(street, tmp_path / "out", tuned, cache=tmp_path / ".imc-cache")
    assert summary.scenes[0].computed["match"] == 0
    assert evaluate(street, tmp_path / "out", "stereo").maa("stereo") == max(scores) > min(scores)
    assert (tmp_path / "tuning.png").read_bytes().startswith(b"\x89PNG")


def test_mistakes_show_before_any_run(street, photos, tmp_path):
    out = tmp_path / "out"
    shutil.copytree(photos[0].parent, tmp_path / "plain")
    with pytest.raises(InputError, match="no ground truth"):
        compare(tmp_path / "plain", out, {"a": SIFT})
    with pytest.raises(InputError, match="does not exist"):
        compare(street, out, {"a": SIFT}, submissions=[tmp_path / "absent.zip"])
    with pytest.raises(InputError, match="from 1 to"):
        compare(street, out, {"a": SIFT}, [500, 0])
    with pytest.raises(InputError, match="threshold -1 should be greater than 0"):
        tune(street, out, SIFT, thresholds=[1, -1])
    assert not out.exists()
