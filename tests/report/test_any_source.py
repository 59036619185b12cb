"""The commands after a run cannot tell which kind of source it had."""

from pathlib import Path

import pytest

from imc_pipeline import load_config, reconstruct, run
from imc_pipeline.cli import main
from imc_pipeline.colmap.workspace import read_sparse_model

FLOW = "method='my_methods:flow', long_side=0"


@pytest.mark.parametrize("kind", ["dense", "merged", "joined", "files"])
def test_a_run_is_reported_and_drawn(kind, street, photos, tmp_path, inline, monkeypatch, capsys):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "examples")
    overrides = {
        "dense": [f"dense={{{FLOW}}}"],
        "merged": [f"dense={{{FLOW}, keypoints_from='matches'}}"],
        "joined": ["sources.sift={}", f"sources.flow.dense={{{FLOW}}}"],
    }.get(kind, [])
    config, out = load_config("rootsift-nn", None, overrides, 600), tmp_path / "out"
    run(street, out, config)
    if kind == "files":
        run(street, tmp_path / "again", config, from_=out)
        out = tmp_path / "again"
    page = tmp_path / "report.html"
    assert main(["report", str(street), str(out), "--task", "stereo", "--html", str(page)]) == 0
    assert "view1" in page.read_text()
    pair = ["match", str(photos[1]), str(photos[2]), "--run", str(out)]
    capsys.readouterr()
    assert main([*pair, "--out", str(tmp_path / "pair.png")]) == 0
    _, _, tentative, _, inliers, *_ = capsys.readouterr().out.split()
    assert int(tentative) > int(inliers) >= 8
    if kind in ("joined", "files"):  # Optical flow alone does not reach across this street.
        (model,) = reconstruct(street, out, workers=1)
        assert len(model.verdict.pairs) == 10
        assert len(model.registered) >= 3 or kind == "joined"
        # With the flow's matches, the pairs fit any long lens. The true ones have 390 to 490 px.
        images = read_sparse_model(model.folder).images.values() if model.folder else ()
        assert all(image.camera.K[0, 0] < 1000 for image in images)
