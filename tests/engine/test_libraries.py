"""What the pipeline assumes of the native libraries that share its processes."""

import signal
import subprocess
import sys

import pytest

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
import imc_pipeline.data.colmap_model
signal.raise_signal(signal.SIGTERM)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (status, "")
