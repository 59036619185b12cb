"""What each part of the default preset adds to the stereo score, with confidence intervals.

    python -m benchmarks.accuracy.ablation DATA --out OUT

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
    "search": ["extract.rotation_search=true"],
}
PAPER = "a2b-paper"
"""The row of the paper's stages alone, which is a preset."""
ROTATED = "rotated"
"""The row in which every photo is rotated, with the search on."""

Rotations = dict[str, dict[str, np.ndarray]]
"""By scene and image: the (2, 3) map from the rotated photo back to the given one."""


def write_rotated_photos(data: Path, folder: Path) -> Rotations:
    """Copy the photos without EXIF, each rotated by a random angle on a black background."""
    rotations: Rotations = {}
    rng = np.random.default_rng(0)
    for scene in find_scenes(data):
        (images := folder / scene.label / "set_100/images").mkdir(parents=True, exist_ok=True)
        for name, path in scene.images.items():
            pixels, linear = read_photo(path).pixels, rotation(rng.uniform(-np.pi, np.pi))
            size = np.array(pixels.shape[1::-1])
            extent = np.ceil(np.abs(linear) @ size).astype(int)
            matrix = np.column_stack([linear, (extent - 1 - linear @ (size - 1)) / 2])
            rotated = cv2.warpAffine(pixels, matrix, extent.tolist(), flags=cv2.INTER_CUBIC)
            Image.fromarray(rotated).save(images / f"{name}.png", compress_level=1)
            rotations.setdefault(scene.label, {})[name] = cv2.invertAffineTransform(matrix)
    return rotations


def rotate_back(run: Path, rotations: Rotations, folder: Path) -> None:
    """Copy a run's h5 files, with the keypoints in the frames that the calibration is of."""
    for label, images in rotations.items():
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
    only: tuple[str, ...] = (*VARIANTS, PAPER, ROTATED),
    workers: int | None = None,
) -> None:
    """`only` names the rows to measure beside a2b."""
    submissions = []
    if ROTATED in only:
        photos, run = out / "rotated-photos", out / "rotated-run"
        rotations = write_rotated_photos(data, photos)
        searching = imc.load_config(overrides=VARIANTS["search"])
        imc.run(photos, run, searching, pairs=pairs, cache=out / CACHE_NAME, workers=workers)
        rotate_back(run, rotations, out / ROTATED)
        submissions.append(out / ROTATED)

    names = [name for name in VARIANTS if name in ("a2b", *only)]
    configs = {name: imc.load_config(overrides=VARIANTS[name]) for name in names}
    if PAPER in only:
        configs[PAPER] = imc.load_config(PAPER)
    comparison = imc.compare(
        data, out, configs, submissions=submissions, pairs=pairs, task="stereo", workers=workers
    )
    print(*(aligned(cells, 2) for cells in comparison_cells(comparison)), LEGEND, sep="\n")


if __name__ == "__main__":
    cyclopts.run(main)
