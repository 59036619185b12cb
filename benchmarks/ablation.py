"""What each part of the default preset adds to the stereo score, with paired bootstrap intervals.

    python benchmarks/ablation.py DATA --out OUT

DATA has validation scenes. The runs share one cache, and the same command resumes.
"""

import shutil
from pathlib import Path

import cyclopts
import h5py
import numpy as np
from PIL import Image

import imc_pipeline as imc
from imc_pipeline.geometry.orientation import QUARTER_TURNS, inverse, orient_image, orient_points
from imc_pipeline.photos.images import read_photo
from imc_pipeline.photos.scenes import find_scenes
from imc_pipeline.pipeline.run import CACHE_NAME
from imc_pipeline.report.tables import LEGEND, aligned, comparison_cells

VARIANTS = {
    "a2b": [],
    "no-anchors": ["anchors.method=none"],
    "no-rounds": ["match.rounds=0"],
    "no-anchors-or-rounds": ["anchors.method=none", "match.rounds=0"],
    "no-stabilising": ["verify.stereo.stabilise=false"],
    "plain-degensac": ["verify.stereo.refine=false"],
    "paper": ["match.rounds=0", "verify.stereo.refine=false"],
}

Turns = dict[str, dict[str, tuple[int, tuple[int, int]]]]
"""By scene and image: the orientation that was applied, and the size that it gave."""


def write_turned_photos(data: Path, folder: Path) -> Turns:
    """Copy the photos without EXIF, a random half of each scene's turned by some quarters."""
    turns: Turns = {}
    rng = np.random.default_rng(0)
    for scene in find_scenes(data):
        (images := folder / scene.label / "set_100/images").mkdir(parents=True, exist_ok=True)
        chosen = rng.permutation(len(scene.images)) % 2 == 0
        for (name, path), turned in zip(sorted(scene.images.items()), chosen, strict=True):
            turn = int(rng.choice(QUARTER_TURNS)) if turned else 1
            image = Image.fromarray(orient_image(read_photo(path).pixels, turn))
            image.save(images / f"{name}.png", compress_level=1)
            turns.setdefault(scene.label, {})[name] = turn, image.size
    return turns


def turn_back(run: Path, turns: Turns, folder: Path) -> None:
    """Copy a run's h5 files, with the keypoints in the frames that the calibration is of."""
    for label, images in turns.items():
        shutil.copytree(run / label, folder / label, dirs_exist_ok=True)
        with h5py.File(folder / label / "keypoints.h5", "r+") as keypoints:
            for name, (turn, size) in images.items():
                keypoints[name][...] = orient_points(keypoints[name][()], size, inverse(turn))[0]


def main(data: Path, /, *, out: Path, workers: int | None = None) -> None:
    photos, run, turned = out / "turned-photos", out / "turned-run", out / "half-turned"
    turns = write_turned_photos(data, photos)
    searching = imc.load_config(overrides=["extract.rotation_search=true"])
    imc.run(photos, run, searching, cache=out / CACHE_NAME, workers=workers)
    turn_back(run, turns, turned)

    configs = {name: imc.load_config(overrides=changes) for name, changes in VARIANTS.items()}
    comparison = imc.compare(
        data, out, configs, submissions=[turned], task="stereo", workers=workers
    )
    print(*(aligned(cells, 2) for cells in comparison_cells(comparison)), LEGEND, sep="\n")


if __name__ == "__main__":
    cyclopts.run(main)
