"""What each part of the default preset adds to the stereo score, with paired bootstrap intervals.

    python benchmarks/ablation.py DATA --out OUT

DATA has validation scenes. The runs share one cache, and the same command resumes.
"""

import shutil
from pathlib import Path

import cv2
import cyclopts
import h5py
import numpy as np
from PIL import Image

import imc_pipeline as imc
from imc_pipeline.geometry.affine import rotation
from imc_pipeline.photos.images import read_photo
from imc_pipeline.photos.scenes import find_scenes
from imc_pipeline.pipeline.run import CACHE_NAME
from imc_pipeline.report.tables import LEGEND, aligned, comparison_cells

VARIANTS = {
    "a2b": [],
    "no-views": ["extract.views=false"],
    "no-anchors": ["anchors.method=none"],
    "no-rounds": ["match.rounds=0"],
    "no-stabilising": ["verify.stereo.stabilise=false"],
    "plain-degensac": ["verify.stereo.refine=false"],
    "paper": ["extract.views=false", "match.rounds=0", "verify.stereo.refine=false"],
    "search": ["extract.rotation_search=true"],
}
TURNED = "turned"
"""The row in which every photo is turned, with the search on."""

Turns = dict[str, dict[str, np.ndarray]]
"""By scene and image: the (2, 3) map from the turned photo back to the given one."""


def write_turned_photos(data: Path, folder: Path) -> Turns:
    """Copy the photos without EXIF, each turned by a random angle on a black ground."""
    turns: Turns = {}
    rng = np.random.default_rng(0)
    for scene in find_scenes(data):
        (images := folder / scene.label / "set_100/images").mkdir(parents=True, exist_ok=True)
        for name, path in scene.images.items():
            pixels, turn = read_photo(path).pixels, rotation(rng.uniform(-np.pi, np.pi))
            size = np.array(pixels.shape[1::-1])
            extent = np.ceil(np.abs(turn) @ size).astype(int)
            matrix = np.column_stack([turn, (extent - 1 - turn @ (size - 1)) / 2])
            turned = cv2.warpAffine(pixels, matrix, extent.tolist(), flags=cv2.INTER_CUBIC)
            Image.fromarray(turned).save(images / f"{name}.png", compress_level=1)
            turns.setdefault(scene.label, {})[name] = cv2.invertAffineTransform(matrix)
    return turns


def turn_back(run: Path, turns: Turns, folder: Path) -> None:
    """Copy a run's h5 files, with the keypoints in the frames that the calibration is of."""
    for label, images in turns.items():
        others = shutil.ignore_patterns("provenance.json")
        shutil.copytree(run / label, folder / label, ignore=others, dirs_exist_ok=True)
        with h5py.File(folder / label / "keypoints.h5", "r+") as keypoints:
            for name, back in images.items():
                keypoints[name][...] = keypoints[name][()] @ back[:, :2].T + back[:, 2]


def main(
    data: Path,
    /,
    *,
    out: Path,
    pairs: Path | None = None,
    only: tuple[str, ...] = (*VARIANTS, TURNED),
    workers: int | None = None,
) -> None:
    """`only` names the rows to measure beside a2b."""
    submissions = []
    if TURNED in only:
        photos, run = out / "turned-photos", out / "turned-run"
        turns = write_turned_photos(data, photos)
        searching = imc.load_config(overrides=VARIANTS["search"])
        imc.run(photos, run, searching, pairs=pairs, cache=out / CACHE_NAME, workers=workers)
        turn_back(run, turns, out / TURNED)
        submissions.append(out / TURNED)

    names = [name for name in VARIANTS if name in ("a2b", *only)]
    configs = {name: imc.load_config(overrides=VARIANTS[name]) for name in names}
    comparison = imc.compare(
        data, out, configs, submissions=submissions, pairs=pairs, task="stereo", workers=workers
    )
    print(*(aligned(cells, 2) for cells in comparison_cells(comparison)), LEGEND, sep="\n")


if __name__ == "__main__":
    cyclopts.run(main)
