"""What the pipeline assumes of the native libraries that share its processes."""

import json
import signal
import subprocess
import sys

import pytest
from exact_scenes import METADATA

WORK = """
import io, cv2, h5py, numpy, pydegensac, poselib, torch
from PIL import Image
Image.new("L", (64, 64)).save(io.BytesIO(), "PNG")
with h5py.File(io.BytesIO(), "w") as file:
    file.create_dataset("a", data=numpy.ones(99), compression="gzip")
assert cv2.imencode(".png", numpy.ones((9, 9), "u1"))[0]
print(torch.ones(300, 300).mm(torch.ones(300, 1)).max().item())
"""


@pytest.mark.parametrize("order", ["pycolmap, torch", "torch, pycolmap"])
def test_libraries_load_in_either_order(order):
    program = f"import imc_pipeline, {order}\n{WORK}"
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "300.0\n"), done.stderr


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such signal")
@pytest.mark.parametrize(
    ("handler", "status"), [("signal.SIG_DFL", -signal.SIGTERM), ("lambda *_: sys.exit(7)", 7)]
)
def test_colmap_leaves_termination_to_the_program(handler, status):
    program = f"""
import signal, sys
signal.signal(signal.SIGTERM, {handler})
import imc_pipeline.colmap.native
signal.raise_signal(signal.SIGTERM)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (status, "")


COMPRESSING = """
import pycolmap, signal, sys  # As hloc starts.
from PIL import Image
import imc_pipeline as imc
for fault in (signal.SIGABRT, signal.SIGSEGV):  # COLMAP's handler can hang.
    signal.signal(fault, signal.SIG_DFL)
data, results, *photos = sys.argv[1:]
imc.draw_pair(imc.match(*photos, "rootsift-nn"), "pair.png")
Image.open("pair.png").load()
imc.write_report(imc.compare(data, "compared", {}, submissions=[results], task="stereo"), "r.html")
assert imc.pack(data, results, "metadata.json", "entry.zip").ok
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the clash is Linux's")
def test_pictures_and_zips_are_written_though_pycolmap_came_first(exact, tmp_path):
    (tmp_path / "metadata.json").write_text(json.dumps(METADATA))
    photos = sorted(exact.data.rglob("images/*"))[:2]
    words = [sys.executable, "-c", COMPRESSING, exact.data, exact.out, *photos]
    done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "image/png" in (tmp_path / "r.html").read_text()
