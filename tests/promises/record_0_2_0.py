"""Writes 0.2.0.json and 0.2.0.zip, given a checkout of that release, commit bf6e0a4.

    PYTHONPATH=CHECKOUT python tests/promises/record_0_2_0.py

They stand for what users have. Never write them again with a later version.
"""

import json
import os
import shutil
import tempfile
from pathlib import Path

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
    "compass": "widths=[4,8]",
}


def imc(command):
    assert main(command.split()) == 0, command


def record():
    from imc_pipeline.rendering import demo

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

    Path("pair/two").mkdir(parents=True)
    for number in range(2):
        with Image.open(truth / "images/view2.jpg") as photo:
            photo.crop((16 * number, 0, 16 * number + 288, 224)).save(f"pair/two/view{number}.jpg")
    turning = "--preset degree-oanet --keypoints 40 --set extract.rotation_search=true"
    imc(f"run pair --out turned {turning} --set extract.long_side=0")

    for network, shape in SHAPES.items():
        sizes = " ".join(f"--shape {size}" for size in shape.split())
        options = f"--preset rootsift-nn --steps 1 --batch 1 --towns 1 {sizes}"
        imc(f"train {network} pair --out trained {options}")
    Path("shapes.json").write_text(json.dumps(SHAPES))
    for bulk in ("compared", "tuned", "trained/views", "trained/labels", "out/.imc-cache"):
        shutil.rmtree(bulk)


if __name__ == "__main__":
    assert imc_pipeline.__version__ == "0.2.0" and Path(imc_pipeline.__path__[0], "data").is_dir()
    lines = [f"{json.dumps(name)}: {json.dumps(own)}" for name, own in sorted(surface().items())]
    (HERE / "0.2.0.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        record()
        shutil.make_archive(HERE / "0.2.0", "zip", folder)
