import csv
import json
import re
import shutil
from dataclasses import replace
from unittest.mock import patch

import h5py
import numpy as np
import pytest
from exact_scenes import change_array, rewrite
from pages import Page

from imc_pipeline import compare, evaluate, load_config, run, write_report
from imc_pipeline.cli import main
from imc_pipeline.drawing.canvas import GREEN, Canvas
from imc_pipeline.evaluation.benchmark.explain import ExplainedScene
from imc_pipeline.evaluation.comparison.side_by_side import Comparison
from imc_pipeline.photos.images import read_photo
from imc_pipeline.report.pair_pictures import pair_picture
from imc_pipeline.report.pair_tables import pair_row

pytestmark = pytest.mark.usefixtures("inline")
SIFT = load_config("rootsift-nn", keypoints=500)
LABEL = "=1+1/street"


def read_csv(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_compare_writes_tables_and_a_page(street, tmp_path, capsys):
    other = tmp_path / "<img src=x onerror=alert(1)> $a^$"
    run(street, other, SIFT)
    archive = shutil.make_archive(other, "zip", other, "=1+1")
    words = ["--out", tmp_path, "--preset", "rootsift-nn", "--keypoints", "40,500"]
    assert main(["compare", str(street), archive, *map(str, words)]) == 0
    opening = capsys.readouterr().out.splitlines()[0]
    assert "(the best two of 3) cannot be told apart: they are level" in opening

    few, many, zipped = json.loads((tmp_path / "comparison.json").read_text())["lines"][:3]
    assert many["columns"]["mAA@10"] == evaluate(street, other, "stereo").maa("stereo")
    assert many["significant"] and many["gain"] > 0.2 and few["gain"] is None
    assert zipped["gain_interval"] == many["gain_interval"]
    assert zipped["columns"]["Seconds"] is None and many["columns"]["Seconds"] > 0
    assert zipped["columns"]["MB"] == many["columns"]["MB"] > few["columns"]["MB"]

    rows = read_csv(tmp_path / "comparison.csv")
    assert rows[0]["Scope"] == f"'{LABEL}"
    assert float(rows[1]["Gain"]) == many["gain"]
    assert float(rows[-1]["Registered"]) > 0.5

    page = Page(tmp_path / "report.html")
    assert other.name in page.text and page.text.index(opening) < page.text.index("Mean of both")
    charts = {path.name: path.read_bytes() for path in tmp_path.glob("report-*.pdf")}
    assert {"report-gains.pdf", "report-keypoints.pdf", "report-stereo-accuracy.pdf"} < {*charts}
    assert all(pdf.startswith(b"%PDF") and b"/Type3" not in pdf for pdf in charts.values())
    sources = [own[key] for _, own in page.tags for key in ("src", "href") if key in own]
    assert len(sources) > 10 and all(source.startswith("data:image/") for source in sources)
    space = page.spaces[-1]
    apart = [
        np.abs(np.subtract(at, space["true"][name])).max() for name, at in space["found"].items()
    ]
    assert max(apart) < 100 < len(space["points"])

    # The zip holds the same matches as the second run, and no cache.
    pairs = read_csv(tmp_path / "report-pairs.csv")
    names = "rootsift-nn-500", f"{other.name}.zip"
    ours, theirs = ([row for row in pairs if row["Entry"] == name] for name in names)
    assert len(ours) == many["columns"]["Pairs"] and len(page.tables[0]) == len(pairs)
    for own, same in zip(ours, theirs, strict=True):
        assert int(own["Tentative"]) >= int(own["Right tentative"]) >= int(own["Right inliers"]) > 0
        assert same["Tentative"] == "" and same["Right inliers"] == own["Right inliers"]
    assert np.mean([float(r["mAA@10"]) for r in ours]) == pytest.approx(many["columns"]["mAA@10"])
    assert page.text.count("pairs are unknown") == 1
    for name in ("comparison.md", "comparison.tex"):
        assert "Mean of both" in (tmp_path / name).read_text()


def test_entries_are_drawn_on_the_pairs_where_they_differ(exact, tmp_path):
    shutil.copytree(exact.out, worse := tmp_path / "worse")
    matches = worse / exact.label / "matches_stereo.h5"
    change_array(matches, "c-a", lambda m: m[:, :5])
    change_array(matches, "d-b", lambda m: np.stack([m[0], np.r_[m[1, :100], m[1, :99:-1]]]))
    comparison = compare(exact.data, tmp_path / "both", {}, [], [exact.out, worse], task="stereo")
    page = Page(write_report(comparison, tmp_path / "page.html"))

    assert re.findall(r"The entries differ: (. and .)", page.text) == ["c and a", "d and b"]
    drawn = [caption for caption in page.captions if "inliers are right" in caption]
    assert [caption.split(":")[0] for caption in drawn] == ["out", "worse"] * 2
    failed = {row["Pair"]: row for row in page.tables[0] if row["Likely cause"]}
    few, false = failed.pop("c\na"), failed.pop("d\nb")
    assert (few["Likely cause"], few["Inliers"], few["Rotation error"]) == (
        "too few matches",
        5,
        None,
    )
    assert false["Likely cause"] == "false matches" and 100 <= false["Right inliers"] < 110
    true_errors = comparison.entries[1].evaluation.scenes[0].stereo.pairs["d", "b"].error
    shown = false["Rotation error"], false["Translation error"]
    assert shown == pytest.approx(np.degrees(true_errors), abs=0.01) and not failed
    # One of six pairs scores nothing.
    assert re.search(r"too few matches\S+?00\.000\s*worse10\.167", page.text)


def test_a_match_that_only_fits_its_epipolar_line_is_not_called_or_drawn_right(exact, tmp_path):
    """Thirty of b's keypoints slide along their lines, and a and b alone see another forty."""
    a, b = exact.cameras["a"], exact.cameras["b"]
    with h5py.File(exact.results / "matches_stereo.h5") as file:
        of_b, of_a = file["b-a"][()]
    slid = exact.keypoints["b"].copy()
    slid[of_b[:30]] = b.project(a.lift(exact.keypoints["a"][of_a[:30]], np.full(30, 8.0)))[0]
    change_array(exact.results / "keypoints.h5", "b", lambda old: slid.astype(old.dtype))
    for key, hidden in (("c-a", of_a), ("d-a", of_a), ("c-b", of_b), ("d-b", of_b)):
        path = exact.results / "matches_stereo.h5"
        change_array(path, key, lambda m, hidden=hidden: m[:, ~np.isin(m[1], hidden[30:70])])
    comparison = compare(exact.data, tmp_path / "both", {}, [], [exact.out], task="stereo")
    explained = ExplainedScene(exact.out, comparison.entries[0].evaluation.scenes[0])
    row = pair_row(explained.pairs["b", "a"])
    assert [row[f"{kind} inliers"] for kind in ("Right", "Unconfirmed", "Disputed")] == [60, 40, 30]

    drawn = {}
    with patch.object(Canvas, "draw_matches", lambda _, p, c, __: drawn.update({c: len(p[0])})):
        photos = [read_photo(explained.scene.images[image]) for image in "ba"]
        pair_picture("mine", explained, ("b", "a"), photos)
    assert drawn[GREEN] == 60 and sorted(drawn.values()) == [0, 30, 40, 60]


def test_a_page_takes_the_charts_of_the_one_before_with_it(exact, tmp_path):
    comparison = compare(exact.data, tmp_path / "both", {}, [], [exact.out], task="stereo")
    write_report(
        Comparison([*comparison.entries, replace(comparison.entries[0])]), tmp_path / "p.html"
    )
    assert (tmp_path / "p-gains.pdf").exists()
    write_report(comparison, tmp_path / "p.html")
    assert [path.name for path in tmp_path.glob("*.pdf")] == ["p-stereo-accuracy.pdf"]


def test_an_unreadable_photo_costs_only_its_pictures(exact, tmp_path):
    (exact.truth / "images/d.png").write_bytes(b"not a photo")
    change_array(exact.results / "matches_stereo.h5", "d-a", lambda m: m[:, :0])
    comparison = compare(exact.data, tmp_path / "both", {}, [], [exact.out], task="stereo")
    page = Page(write_report(comparison, tmp_path / "page.html"))
    assert len(page.tables[0]) == 6 and "cannot be drawn" in page.text


def test_a_bag_names_its_missing_photos(exact, tmp_path):
    def starve_d(arrays):
        return {key: m[:, :3] if "d" in key else m for key, m in arrays.items()}

    rewrite(exact.results / "matches_multiview.h5", starve_d)
    html = tmp_path / "page.html"
    assert main(["report", str(exact.data), str(exact.out), "--html", str(html)]) == 0
    (bag,) = (row for row in Page(html).tables[1] if row["Bag"] == "4bag_000")
    assert bag["Missing photos"] == "d: at most 3 matches with another of the bag"


def test_what_a_run_did_not_match_or_no_longer_has_is_not_guessed(street, photos, tmp_path):
    (listed := tmp_path / "pairs.txt").write_text(
        "".join(f"{photos[0].name} {other.name}\n" for other in photos[1:3])
    )
    run(street, out := tmp_path / "out", SIFT, pairs=listed)

    def rows():
        words = ["report", street, out, "--task", "stereo", "--html", tmp_path / "r.html"]
        assert main(list(map(str, words))) == 0
        return read_csv(tmp_path / "r-pairs.csv")

    matched = [row for row in rows() if row["Likely cause"] != "not matched"]
    assert len(matched) == 2 and all(row["Tentative"] for row in matched)
    key = "{Photo A}-{Photo B}".format(**matched[0])
    change_array(out / LABEL / "matches_stereo.h5", key, lambda m: np.stack([m[0], m[1, ::-1]]))
    assert sum(bool(row["Tentative"]) for row in rows()) == 1
    shutil.rmtree(out / ".imc-cache")
    last = rows()
    assert not any(row["Tentative"] for row in last) and not (out / ".imc-cache").exists()
    assert [row["Likely cause"] for row in last].count("not matched") == 8
    record = json.loads((path := out / LABEL / "provenance.json").read_text())
    del record["chosen_pairs"]  # As release 0.3.0 wrote it.
    path.write_text(json.dumps(record))
    assert sum("perhaps not this one" in row["Evidence"] for row in rows()) == 8


def test_imported_matches_have_their_tentative_counts(exact, tmp_path):
    def spoil(m):
        return np.stack([m[0], np.r_[m[1, :100], m[1, :99:-1]]])

    for task in ("stereo", "multiview"):
        rewrite(exact.results / f"matches_{task}.h5", lambda d: {k: spoil(d[k]) for k in d})
    run(exact.data, out := tmp_path / "verified", SIFT, from_=[exact.out])
    comparison = compare(exact.data, tmp_path / "both", {}, [], [out], task="stereo")
    rows = Page(write_report(comparison, tmp_path / "page.html")).tables[0]
    assert len(rows) == 6 and not any(row["Likely cause"] for row in rows)
    assert all(row["Tentative"] == 130 > 100 >= row["Right tentative"] >= 90 for row in rows)
