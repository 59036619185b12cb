"""Detector-free matchers, and configs that list several sources."""

import json

import numpy as np
import pytest
from PIL import Image
from tiny_runs import LABEL, contents, packed, points, read, right_matches, settings, view

from imc_pipeline import export, match, run
from imc_pipeline.pipeline.finished_pair import finished_pair

pytestmark = pytest.mark.usefixtures("inline", "examples")
FLOW = "dense.method=my_methods:flow", "dense.long_side=0", "verify.stereo.match_threshold=0.3"
MERGED = *FLOW, "dense.keypoints_from=matches"
JOINED = (
    "sources.sift.share=2",
    "sources.flow.dense={method='my_methods:flow', long_side=0}",
    "sources.flow.extract.long_side=200",
)


@pytest.mark.parametrize(
    ("overrides", "described", "dependent"),
    [
        (FLOW, "my_methods:flow, its matches carried over to those keypoints", False),
        (MERGED, "my_methods:flow, its matched points merged", True),
        (JOINED, "Source 2. Features: upright RootSIFT, up to 50 keypoints", False),
    ],
)
def test_each_source_leads_to_an_entry_and_serves_a_single_pair(
    overrides, described, dependent, data, out, tmp_path
):
    config, photos = settings(*overrides), [data / LABEL / f"{name}.png" for name in "ca"]
    run(data, out, config)
    assert max(map(len, read(out, "keypoints").values())) <= 150
    for found in (points(out), match(*photos, config).points):
        assert right_matches(*found) >= max(15, 0.8 * len(found[0]))
    description, warnings = packed(data, out)
    assert described in description and ("other pairs" in warnings) == dependent
    again = finished_pair(out, *photos)
    assert len(again.tentative) > len(again.inliers) == len(points(out)[0])
    assert len(export(data, out, tmp_path / "hloc", "hloc")) == 3

    before = contents(out)
    assert not any(run(data, out, config).scenes[0].computed.values()) and contents(out) == before


@pytest.mark.parametrize("overrides", [FLOW, JOINED])
def test_a_pair_s_matches_do_not_depend_on_other_pairs(overrides, data, out, tmp_path):
    run(data, out, settings(*overrides))
    for name in "bde":
        (data / LABEL / f"{name}.png").unlink()
    run(data, tmp_path / "alone", settings(*overrides))
    np.testing.assert_equal(points(tmp_path / "alone"), points(out))
    pair = match(data / LABEL / "a.png", data / LABEL / "c.png", settings(*overrides))
    np.testing.assert_equal(pair.points[::-1], points(out))


def test_only_the_matcher_s_own_settings_run_it_again(data, out):
    def matched(*overrides):
        return run(data, out, settings(*FLOW, *overrides)).scenes[0].computed["dense"]

    assert matched() == 10
    assert matched("dense.max_error=3") == matched("dense.keypoints_from=matches") == 0
    assert matched("dense.options.step=4") == matched("dense.long_side=140") == 10


def test_a_source_shares_its_cache_with_a_run_of_its_own(data, out):
    run(data, out, settings().with_keypoints(100))
    computed = run(data, out, settings(*JOINED)).scenes[0].computed
    assert (computed["extract"], computed["match"], computed["dense"]) == (5, 0, 10)
    sources = json.loads((out / LABEL / "provenance.json").read_text())["sources"]
    assert [(s["name"], *s["stages"]) for s in sources] == [
        ("sift", "extract", "match"),
        ("flow", "extract", "dense"),
    ]


def test_the_matcher_sees_upright_resized_photos_and_masks_hold(data, out, tmp_path):
    exif = Image.Exif()
    exif[0x0112] = 6
    Image.fromarray(np.rot90(view(2))).save(data / LABEL / "c.png", exif=exif)
    (masks := tmp_path / "masks").mkdir()
    mask = np.zeros((120, 160), np.uint8)
    mask[:, 60:] = 255
    Image.fromarray(mask).save(masks / "a.png.png")
    config = settings(*MERGED, "dense.long_side=240").with_keypoints(4000)
    run(data, out, config, masks=masks, sequence=2)
    stored, in_a = points(out, task="multiview")
    in_c = np.column_stack([119 + 40 - stored[:, 1], stored[:, 0]])
    assert right_matches(in_c, in_a) > 0.7 * len(in_a) > 100
    assert read(out, "keypoints")["a"][:, 0].min() > 59


@pytest.mark.parametrize("overrides", [MERGED, JOINED])
def test_retrieval_chooses_the_pairs_of_any_source(overrides, data, out):
    summary = run(data, out, settings(*overrides), retrieve=1).scenes[0]
    assert summary.pairs == summary.computed["dense"] < 10 and summary.inliers["stereo"] > 20
