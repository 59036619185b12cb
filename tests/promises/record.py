"""Writes a release's surface to VERSION.json, and what it stores to VERSION.zip.

    PYTHONPATH=CHECKOUT python tests/promises/record.py

The checkout is of commit bf6e0a4 for 0.2.0, b2f8bca for 0.3.0 and 563d5dd for 0.4.0. The archives
stand for what users have. Never write them again with a later version. What the docs show of the
values that functions return goes into shown.toml.
"""

import json
import os
import shutil
import tempfile
from importlib import import_module
from pathlib import Path

import numpy as np
from PIL import Image
from surface import surface

import imc_pipeline
from imc_pipeline.cli import main

HERE = Path(__file__).resolve().parent
SHAPES = {
    "superpoint": "widths=[4,4,8,8] head_width=8 context_width=8 patch_width=8",
    "smfnet": "width=16 depth=1 groups=1",
    "superglue": "width=16 depth=1 rounds=1",
    "oanet": "width=16 clusters=16 depth=1",
}
VERSION = imc_pipeline.__version__
FIRST = VERSION == "0.2.0"
if not FIRST:
    SHAPES["superpoint"] += " fine_width=4 place_width=8"
    # The second round is the first to read what a round wrote.
    SHAPES["superglue"] = "width=16 depth=1 rounds=2"
RATE = "" if FIRST else "--rate 2"
"""One step must move the layers that start at zero far enough to show in what is computed."""
DEMO_MODULES = {"0.2.0": "rendering.demo", "0.3.0": "challenge.demo_scene"}


def imc(command):
    assert main(command.split()) == 0, command


def record():
    demo = import_module("imc_pipeline." + DEMO_MODULES.get(VERSION, "evaluation.demo_scene"))
    demo.SIZE = (320, 224)
    demo.write_demo_scene(Path("data"), views=6)
    truth = Path("data/demo/street/set_100")
    shutil.rmtree(truth / "depth_maps")
    (truth / "depth_maps.txt").unlink()
    sift = "--preset rootsift-nn --keypoints 200 --workers 1"
    imc(f"run data --out out {sift}")
    imc("evaluate data out --task stereo --json scores.json")
    imc("reconstruct data out")
    metadata = HERE.parents[1] / "submission/metadata.json"
    imc(f"pack data out --metadata {metadata} --zip entry.zip --no-descriptors")
    imc("compare data entry.zip --out compared --task stereo")
    imc(f"tune data --out tuned {sift} --task stereo --thresholds 1 --match-thresholds 0.2")
    Path("compared/comparison.json").rename("comparison.json")
    Path("tuned/tuned.toml").rename("tuned.toml")
    if VERSION not in DEMO_MODULES:
        imc("export data out --to kaggle --out exported")
        imc("export data out --to hloc --out exported")

    Path("pair/two").mkdir(parents=True)
    for number in range(2):
        with Image.open(truth / "images/view2.jpg") as photo:
            photo.crop((16 * number, 0, 16 * number + 288, 224)).save(f"pair/two/view{number}.jpg")
    turning = "--preset degree-oanet --keypoints 40 --set extract.rotation_search=true"
    imc(f"run pair --out turned {turning} --set extract.long_side=0")
    if not FIRST:
        imc("run pair --out warped --preset a2b --keypoints 16 --set extract.long_side=0")

    for network, shape in SHAPES.items():
        sizes = " ".join(f"--shape {size}" for size in shape.split())
        options = f"--preset rootsift-nn --steps 1 --batch 1 --towns 1 {sizes} {RATE}"
        imc(f"train {network} pair --out trained {options}")
    Path("shapes.json").write_text(json.dumps(SHAPES))
    for bulk in ("compared", "tuned", "trained/views", "trained/labels", "out/.imc-cache"):
        shutil.rmtree(bulk)


def record_results():
    """What this release computes with its own checkpoints, and with those of the earlier ones."""
    from computed import computed

    from imc_pipeline.pipeline.finished import FinishedScene

    tables = {}
    folders = {VERSION: Path()}
    with tempfile.TemporaryDirectory() as earlier:
        for archive in HERE.glob("*.zip"):
            folders[archive.stem] = Path(earlier, archive.stem)
            shutil.unpack_archive(archive, folders[archive.stem])
        for release, folder in folders.items():
            for network in SHAPES:
                photo = folder / "pair/two/view0.jpg"
                tables[f"{release} {network}"] = computed(network, folder / "trained", photo)
    np.savez("computed.npz", **{name: table.astype("float32") for name, table in tables.items()})
    with FinishedScene(Path("warped/pair/two")) as finished:
        features = finished.features("view1")
    np.savez("warped.npz", views=features.views, strongest=features.warped[:, :2])


if __name__ == "__main__":
    assert not (HERE / f"{VERSION}.zip").exists(), f"{VERSION} is recorded already"
    lines = [f"{json.dumps(name)}: {json.dumps(own)}" for name, own in sorted(surface().items())]
    (HERE / f"{VERSION}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        record()
        if not FIRST:
            record_results()
        shutil.make_archive(HERE / VERSION, "zip", folder)
