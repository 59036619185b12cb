"""The demo, and the other commands on its results, with every process's imports watched."""

import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

HOOK = """
import os, sys

class Watch:
    def find_spec(self, name, *_):
        if name in ("torch", "pycolmap"):
            with open(os.environ["LOADS"], "a") as file:
                print(os.getpid(), name, file=file)

sys.meta_path.insert(0, Watch())
"""
DEMO = """
import sys
from functools import partial
from imc_pipeline.cli import main
from imc_pipeline.evaluation import demo_scene

demo_scene.SIZE = (400, 280)
demo_scene.write_demo_scene = partial(demo_scene.write_demo_scene, views=5)
assert main("demo --out . --workers 1".split()) == 0
assert "pycolmap" not in sys.modules  # A program may go on to load torch.
"""
OTHER_COMMANDS = """
import shutil
from pathlib import Path
import numpy
from distributed import LocalCluster
from imc_pipeline.cli import main
from imc_pipeline.challenge.h5 import create_h5

def imc(command):
    assert main(command.split()) == 0, command

quick = "--keypoints 200 --set extract.views=false --set extract.long_side=0"
photos, model = "data/demo/street/set_100/images", "results/demo/street/colmap"
imc(f"match {photos}/view0.jpg {photos}/view1.jpg {quick}")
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
    imc(f"compare data --out both {quick} --scheduler {cluster.scheduler_address}")
"""


def watched(script, folder):
    """Run the script and return what it prints. `folder`/loads says which process loaded what."""
    (folder / "sitecustomize.py").write_text(HOOK)
    path = os.pathsep.join([str(folder), str(Path(__file__).parents[2])])
    added = {"LOADS": str(folder / "loads"), "IMC_WEIGHTS_DIR": str(folder / "weights")}
    done = subprocess.run(
        [sys.executable, "-c", script],
        cwd=folder,
        env=os.environ | added | {"PYTHONPATH": path},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """The demo's folder, and what it printed."""
    out = tmp_path_factory.mktemp("demo")
    return out, watched(DEMO, out)


def test_the_demo_goes_from_nothing_to_a_checked_zip(demo):
    out, printed = demo
    assert "passes every check" in printed.splitlines()[-1]
    street = json.loads((out / "demo-scores.json").read_text())["demo"]["results"]["street"]
    stereo, bags = street["stereo"]["run_avg"], street["multiview"]["run_avg"]["bag_avg"]
    # At this size the shipped weights give mAAs of 0.82 and 1, and about 850 inliers in a pair.
    assert stereo["qt_auc_10"]["mean"] >= 0.7 and bags["qt_auc_colmap_10"]["mean"] >= 0.9
    assert stereo["num_matches_geom"]["mean"] >= 800
    assert bags["ratio_registered_cameras"]["mean"] == 1
    with zipfile.ZipFile(out / "demo-submission.zip") as archive:
        assert {"config.json", "demo/street/matches_stereo.h5"} <= set(archive.namelist())
    assert "demo/street" in (out / "demo-report.html").read_text()
    assert list((out / "results").rglob("*.ply"))


def test_no_process_loads_both_torch_and_pycolmap(demo):
    """On macOS the second would abort it."""
    pytest.importorskip("distributed")
    out, _ = demo
    (pinhole := out / "pinhole").mkdir()
    (pinhole / "cameras.txt").write_text("1 PINHOLE 400 280 400 400 200 140\n")
    poses = (f"{n + 1} 1 0 0 0 {n / 100} 0 0 1 view{n}.jpg\n\n" for n in range(5))
    (pinhole / "images.txt").write_text("".join(poses))
    (pinhole / "points3D.txt").touch()
    watched(OTHER_COMMANDS, out)
    loads = [line.split() for line in (out / "loads").read_text().splitlines()]
    torch, colmap = ({p for p, name in loads if name == own} for own in ("torch", "pycolmap"))
    assert len(torch) >= 3 and len(colmap) >= 3 and not torch & colmap
