"""A fault outside the program is one line, and a wrong option does not wait for the work."""

import os
import subprocess
import sys

import pytest
import torch

from imc_pipeline.cli import main

GREEDY = """
import cv2, numpy

def extractor(config, device):
    def detect(image, count):
        if config.nms_radius == 1:
            import torch
            torch.empty(2**60, dtype=torch.uint8)
        if config.nms_radius == 2:
            cv2.resize(image, (2**30, 2**29))
        numpy.empty(2**60, "u1")
    return detect

def matcher(config, device):
    return lambda a, b, anchors: numpy.empty(2**60, "u1")
"""


@pytest.fixture
def fails(street, photos, tmp_path, monkeypatch, capsys, inline):
    """Runs a command that must fail, and gives its one line."""
    monkeypatch.chdir(tmp_path)

    def line(command):
        words = command.replace("DATA", str(street)).replace("PAIR", "{} {}".format(*photos))
        assert main(words.split()) == 1
        (printed,) = capsys.readouterr().err.splitlines()
        return printed

    return line


@pytest.mark.skipif(torch.cuda.is_available(), reason="needs a machine without CUDA")
@pytest.mark.parametrize("command", ["match PAIR", "train smfnet DATA --out out"])
def test_a_gpu_that_is_not_there(fails, command):
    assert "--device cuda: PyTorch finds no such device" in fails(f"{command} --device cuda")


@pytest.mark.parametrize("command", ["run DATA out", "match PAIR"])
def test_running_out_of_memory_names_the_photo_and_the_setting(
    fails, command, tmp_path, monkeypatch
):
    (tmp_path / "greedy.py").write_text(GREEDY)
    monkeypatch.syspath_prepend(tmp_path)
    command += " --preset rootsift-nn --set"
    for library in (1, 2, 3):
        line = fails(
            f"{command} extract.method=greedy:extractor --set extract.nms_radius={library}"
        )
        assert "out of memory" in line and "view0.jpg: extract.long_side=0" in line
    line = fails(f"{command} match.method=greedy:matcher")
    assert all(part in line for part in ("out of memory", "view0", "view1", "extract.keypoints"))


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("match PAIR --out pair.h5", "must end in"),
        ("match PAIR --set match.weights=absent.pth", "no weights file"),
        ("measure DATA --out file/out", "file is a file"),
        ("measure DATA --out out --set match.method=absent:load", "cannot be loaded"),
        ("compare DATA --out out --preset rootsift-nn,a2b-released", "imc weights"),
        ("evaluate DATA out --json file/scores.json", "file is a file"),
        ("report DATA out --html file/page.html", "file is a file"),
        ("reconstruct DATA out --out file", "file is a file"),
        ("demo --workers 0", "at least 1"),
        ("train smfnet DATA --out out --shape wide=3", "did you mean width"),
        ("train smfnet DATA --out out --start file", "not an imc-pipeline checkpoint"),
        ("train smfnet DATA --out out --towns -1", "at least 0"),
    ],
)
def test_wrong_options_are_refused_before_a_photo_is_described(
    fails, command, cause, tmp_path, monkeypatch
):
    (tmp_path / "file").touch()
    monkeypatch.setattr("imc_pipeline.stages.extract.extract", lambda *_, **__: pytest.fail("work"))
    monkeypatch.setattr("imc_pipeline.evaluation.demo_scene.render", lambda *_: pytest.fail("work"))
    assert cause in fails(command)


@pytest.mark.parametrize(
    ("library", "error", "command"),
    [
        ("cyclopts", "ModuleNotFoundError('No module named cyclopts')", "run DATA out"),
        ("h5py", "ModuleNotFoundError('No module named h5py')", "run DATA out"),
        (
            "pydegensac",
            "ImportError('pydegensac lacks a library')",
            "run DATA out --preset rootsift-nn",
        ),
        ("pycolmap", "RuntimeError('no backend')", "truth DATA DATA --out out"),
    ],
)
def test_a_missing_library_is_named(library, error, command, street, tmp_path):
    (tmp_path / f"{library}.py").write_text(f"raise {error}")
    done = subprocess.run(
        [sys.executable, "-m", "imc_pipeline", *command.replace("DATA", str(street)).split()],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    (line,) = done.stderr.splitlines()
    assert done.returncode == 1 and "a library cannot be loaded" in line and library in line
