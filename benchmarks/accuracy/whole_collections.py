"""`imc reconstruct` on whole collections, beside stock COLMAP, with processor time.

    python -m benchmarks.accuracy.whole_collections FOLDER... --out OUT [--every-pair]

A FOLDER holds `images/`, and `poses.csv` if its poses are known, or it is a validation scene.
Stock COLMAP is pycolmap with its own SIFT, every pair and its default mapper. Both sides have one
thread. Matches that OUT holds are reused, and so is the model of stock COLMAP.
"""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations, compress
from pathlib import Path

import cyclopts
import h5py
import numpy as np
from scipy.spatial.distance import pdist

from benchmarks.stock_colmap import run_stock
from benchmarks.true_poses import Poses, true_poses
from imc_pipeline.colmap.model_folder import stored_models
from imc_pipeline.colmap.native.model import as_sparse, read_model
from imc_pipeline.colmap.records import MIN_MATCHES
from imc_pipeline.geometry.epipolar import fundamental_matrix, sampson_distance
from imc_pipeline.geometry.pose import accuracies, nearest_rotation, pose_error
from imc_pipeline.photos.scenes import Scene, find_scenes

MISPLACED = np.radians(10)
"""A photo is misplaced if its median rotation error against the rest of its model is above this."""
DISPLACED = 0.1
"""So is one whose centre is off by this share of the distance across the true cameras."""
ALIGNMENTS = 2000
"""So many triplets of cameras are tried, for the similarity that suits the most photos."""
ON_THE_LINE = 4
"""A pair is true if half its inliers lie within so many pixels of the true epipolar geometry."""


def pair_errors(model: Poses, true: Poses, a: str, b: str) -> tuple[float, float]:
    """The rotation error, and the translation error with its sign, in radians."""
    found, wanted = model[a].pose_of(model[b]), true[a].pose_of(true[b])
    rotation, translation = pose_error(found, wanted)
    return rotation, translation if found[1] @ wanted[1] > 0 else np.pi - translation


def displaced(model: Poses, true: Poses, names: Sequence[str]) -> set[str]:
    if len(names) < 3:
        return set()
    found, wanted = (np.array([poses[name].centre for name in names]) for poses in (model, true))
    limit = DISPLACED * pdist([camera.centre for camera in true.values()]).max()
    random, best = np.random.default_rng(0), np.ones(len(names), bool)
    for _ in range(ALIGNMENTS):
        three = random.choice(len(names), 3, replace=False)
        a, b = (centres - centres[three].mean(axis=0) for centres in (found, wanted))
        a = a @ nearest_rotation(a[three].T @ b[three])
        a *= np.linalg.norm(b[three]) / np.linalg.norm(a[three])
        best = min(best, np.linalg.norm(a - b, axis=1) > limit, key=sum)
    return set(compress(names, best))


def judge(models: Sequence[Poses], true: Poses) -> tuple[set[str], float]:
    """The misplaced photos, and the mAA@10 of all pairs. A pair that shares no model fails."""
    errors = dict.fromkeys(combinations(sorted(true), 2), (np.pi, np.pi))
    misplaced: set[str] = set()
    # The largest model comes last, and so decides for a photo that several hold.
    for model in sorted(models, key=len):
        names = sorted(model.keys() & true.keys())
        own = {(a, b): pair_errors(model, true, a, b) for a, b in combinations(names, 2)}
        errors |= own
        far = displaced(model, true, names)
        for name in names if own else ():
            median = np.median([error[0] for pair, error in own.items() if name in pair])
            is_wrong = median > MISPLACED or name in far
            misplaced = misplaced | {name} if is_wrong else misplaced - {name}
    return misplaced, float(accuracies(np.array(list(errors.values()))).mean())


def print_pairs(scene: Scene, results: Path) -> None:
    """How many of the pairs that a run gives to COLMAP are true, if the cameras are known."""
    poses, is_true = true_poses(scene), []
    true = {image: poses.get(scene.file_name(image)) for image in scene.images}
    cameras = {image: one for image, one in true.items() if one and np.isfinite(one.K).all()}
    with (
        h5py.File(results / "keypoints.h5") as keypoints,
        h5py.File(results / "matches_multiview.h5") as matches,
    ):
        for a, b in combinations(sorted(cameras, reverse=True), 2):
            in_a, in_b = matches[f"{a}-{b}"][()]
            if len(in_a) >= MIN_MATCHES:
                points = keypoints[a][()][in_a], keypoints[b][()][in_b]
                distances = sampson_distance(fundamental_matrix(cameras[a], cameras[b]), *points)
                is_true.append(np.median(distances) < ON_THE_LINE)
    if is_true:
        counts = f"{sum(is_true)} true and {len(is_true) - sum(is_true)} false"
        print(f"{scene.name}: {counts} pairs of {MIN_MATCHES} inliers or more", file=sys.stderr)


def run_imc(*words: object) -> None:
    command = [sys.executable, "-m", "imc_pipeline", *map(str, words), "--workers", "1"]
    # `imc reconstruct` exits with 1 where it finds no model, which is a result too.
    if subprocess.run(command, stdout=sys.stderr).returncode > (words[0] == "reconstruct"):
        raise SystemExit(f"imc {words[0]} failed")


def processor_seconds(step: Callable[[], None], record: Path) -> float:
    """The user and system time of a step with all its processes, or what `record` holds of it."""
    if not record.is_file():
        before = sum(os.times()[:4])
        step()
        record.write_text(json.dumps(sum(os.times()[:4]) - before))
    return float(json.loads(record.read_text()))


def print_row(scene: Scene, method: str, folders: Sequence[Path], seconds: str) -> None:
    sparse = [as_sparse(read_model(folder)) for folder in folders]
    models = [{name: image.camera for name, image in one.images.items()} for one in sparse]
    sizes = " + ".join(map(str, sorted(map(len, models), reverse=True)))
    cells = [scene.name, len(scene.images), method, sizes, len(set().union(*models)), "", ""]
    if true := true_poses(scene):
        misplaced, maa = judge(models, true)
        cells[-2:] = len(misplaced), f"{maa:.3f}"
    print("|", " | ".join(map(str, [*cells, seconds])), "|", flush=True)


def main(*folders: Path, out: Path, every_pair: bool = False, stock: bool = True) -> None:
    """With `every_pair`, `imc run` comes first. Otherwise `imc reconstruct` chooses the pairs."""
    print("| Collection | Photos | Method | Models | Placed | Misplaced | mAA@10 | Seconds |")
    for folder in folders:
        (scene,) = find_scenes(folder)
        work = out / scene.name
        ours, theirs = work / "imc", work / "stock"
        (work / "reconstruct.json").unlink(missing_ok=True)
        seconds = [
            processor_seconds(partial(run_imc, name, folder, ours), work / f"{name}.json")
            for name in ["run"] * every_pair + ["reconstruct"]
        ]
        both = " + ".join(f"{step:.0f}" for step in seconds)
        print_row(scene, "imc", stored_models(ours / scene.label), both)
        print_pairs(scene, ours / scene.label)
        if stock:
            step = partial(run_stock, scene.photo_folder, theirs)
            spent = processor_seconds(step, work / "stock.json")
            print_row(scene, "stock COLMAP", sorted(theirs.glob("[0-9]*")), f"{spent:.0f}")


if __name__ == "__main__":
    cyclopts.run(main)
