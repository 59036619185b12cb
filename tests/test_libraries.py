"""What the pipeline assumes of the native libraries that share its processes."""

import json
import os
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


HOOK = """
import os, sys

class Watch:
    def find_spec(self, name, *_):
        if name in ("torch", "pycolmap"):
            with open(os.environ["LOADS"], "a") as file:
                print(os.getpid(), name, file=file)

sys.meta_path.insert(0, Watch())
"""
EVERY_COMMAND = """
import shutil
from functools import partial
from pathlib import Path
import numpy
from distributed import LocalCluster
from imc_pipeline.cli import main
from imc_pipeline.challenge.h5 import create_h5
from imc_pipeline.evaluation import demo_scene

def imc(command):
    assert main(command.split()) == 0, command

demo_scene.SIZE = (400, 280)
demo_scene.write_demo_scene = partial(demo_scene.write_demo_scene, views=5)
imc("demo --out . --workers 1")
photos, model = "data/demo/street/set_100/images", "results/demo/street/colmap"
imc(f"match {photos}/view0.jpg {photos}/view1.jpg --keypoints 200")
imc("export data results --to colmap --out exported --workers 1")
imc(f"truth {model} {photos} --out made/scene")

shutil.copytree(photos, "posed/dense/images")
shutil.copytree("pinhole", "posed/dense/sparse")
for photo in Path(photos).iterdir():
    with create_h5(Path(f"posed/dense/stereo/depth_maps/{photo.stem}.h5")) as file:
        file["depth"] = numpy.ones((28, 40))
imc("train oanet posed --out trained --steps 1 --towns 0 --preset rootsift-nn")

options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
with LocalCluster(n_workers=1, **options) as cluster:
    imc(f"compare data --out both --keypoints 200 --scheduler {cluster.scheduler_address}")
"""


def test_no_process_loads_both_torch_and_pycolmap(tmp_path):
    """On macOS the second would abort it. Every process of every command is watched."""
    pytest.importorskip("distributed")
    (tmp_path / "sitecustomize.py").write_text(HOOK)
    (pinhole := tmp_path / "pinhole").mkdir()
    (pinhole / "cameras.txt").write_text("1 PINHOLE 400 280 400 400 200 140\n")
    poses = (f"{n + 1} 1 0 0 0 {n / 100} 0 0 1 view{n}.jpg\n\n" for n in range(5))
    (pinhole / "images.txt").write_text("".join(poses))
    (pinhole / "points3D.txt").touch()
    done = subprocess.run(
        [sys.executable, "-c", EVERY_COMMAND],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path), "LOADS": str(tmp_path / "loads")},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    loads = [line.split() for line in (tmp_path / "loads").read_text().splitlines()]
    torch, colmap = ({p for p, name in loads if name == own} for own in ("torch", "pycolmap"))
    assert len(torch) >= 3 and len(colmap) >= 3 and not torch & colmap
