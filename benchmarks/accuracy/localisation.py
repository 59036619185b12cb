"""`imc localize` with the default preset, beside hloc's localiser on the same model and matches.

    python -m benchmarks.accuracy.localisation CHECKOUT --out OUT --known CASTLE \
        --unknown BRANDENBURG --sides CHURCH --strangers FOLDER...

CHECKOUT is cvg/Hierarchical-Localization. Each scene is a validation scene, or has a `poses.csv`.
In `--known` and `--unknown`, which say whether the queries' intrinsics are given, every third photo
is a query against a model that is triangulated from the true poses of the rest. The first photos of
the `--strangers` are queries against that of `--unknown`. In `--sides`, the photos of each side are
queries against a plain reconstruction of the opposite side.
"""

import pickle
import sys
from collections.abc import Iterable, Mapping
from importlib import import_module
from itertools import compress
from pathlib import Path
from typing import Annotated

import cyclopts
import h5py
import numpy as np

import imc_pipeline as imc
from benchmarks.true_poses import Poses, true_poses
from imc_pipeline.colmap.native.cameras import to_native
from imc_pipeline.colmap.pose_table import PoseTable, write_pose_table
from imc_pipeline.colmap.records import HALF_PIXEL, ColmapCamera, Posed
from imc_pipeline.geometry.camera import Camera
from imc_pipeline.geometry.pose import pose_error
from imc_pipeline.localisation.localize import find_queries, open_localiser
from imc_pipeline.localisation.options import RETRIEVED
from imc_pipeline.localisation.records import Query
from imc_pipeline.photos.images import read_header
from imc_pipeline.photos.scenes import Scene, find_scenes
from imc_pipeline.sfm.calibration.given import Cameras

STRANGERS, MODEL_PAIRS = 20, 8
SIDE = 0.5
"""A side's cameras lie so many standard deviations from the middle, along their longest axis."""


def linked(folder: Path, photos: Mapping[str, Path]) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    for name, path in photos.items():
        if not (folder / name).exists():
            (folder / name).symlink_to(path.resolve())
    return folder


def files(scene: Scene, names: Iterable[str]) -> dict[str, Path]:
    return {name: scene.photo_folder / name for name in names}


def pinhole(camera: Camera, photo: Path) -> ColmapCamera:
    values = (*camera.K.diagonal()[:2], *camera.K[:2, 2] + HALF_PIXEL)
    return ColmapCamera(0, "PINHOLE", read_header(photo).size, values[0], True, values)


def build(work: Path, photos: Mapping[str, Path], true: Poses | None) -> None:
    data, table = linked(work / "photos", photos), work / "known.csv" if true else None
    config = imc.load_config().for_mapping()
    imc.run(
        data, work / "out", config, retrieve=MODEL_PAIRS, cache=work.parent / "cache", workers=1
    )
    if true and table:
        poses = {
            n: Posed(true[n].R, true[n].T, pinhole(true[n], path)) for n, path in photos.items()
        }
        write_pose_table(table, PoseTable(poses))
    imc.reconstruct(data, work / "out", poses=table, workers=1)


def by_hloc(work: Path, model: Path, queries: Iterable[Query], is_known: bool) -> dict[str, Posed]:
    """The poses that its RANSAC finds. For the others, it would give the nearest photo's."""
    cameras, pairs = [], []
    with h5py.File(work / "features.h5", "w") as features, h5py.File(work / "hloc.h5", "w") as file:
        for query in queries:
            name, camera = query.image.name, to_native(query.image.camera)
            features[f"{name}/keypoints"] = query.image.keypoints - HALF_PIXEL
            cameras.append([name, camera.model_name, camera.width, camera.height, *camera.params])
            for view in (view for view in query.views if view.model == model.name):
                partners = np.full(len(query.image.keypoints), -1)
                partners[view.matches[:, 0]] = view.matches[:, 1]
                group = file.create_group(f"{name}/{view.image.name}")
                group.update(matches0=partners, matching_scores0=np.ones(len(partners)))
                pairs.append([name, view.image.name])
    for name, lines in {"queries.txt": cameras, "pairs.txt": pairs}.items():
        (work / name).write_text("".join(" ".join(map(str, line)) + "\n" for line in lines))
    config = {
        "estimation": {"estimate_focal_length": not is_known, "ransac": {"max_error": 12}},
        "refinement": {"refine_focal_length": not is_known, "refine_extra_params": not is_known},
    }
    paths = [work / name for name in ("queries.txt", "pairs.txt", "features.h5", "hloc.h5", "hloc")]
    import_module("hloc.localize_sfm").main(model, *paths, config=config)
    logs = pickle.loads((work / "hloc_logs.pkl").read_bytes())["loc"]
    found = {
        n: log["PnP_ret"]["cam_from_world"].matrix() for n, log in logs.items() if log["PnP_ret"]
    }
    return {name: Posed(matrix[:, :3], matrix[:, 3]) for name, matrix in found.items()}


def compare(
    label: str, work: Path, photos: Mapping[str, Path], true: Poses, is_known: bool = False
) -> None:
    """Print a row for each localiser. Without `true` poses, no query should be placed."""
    queries, intrinsics = (
        linked(work / label, photos),
        work / "intrinsics.txt" if is_known else None,
    )
    if intrinsics:
        cameras = {name: pinhole(true[name], path).parameters for name, path in photos.items()}
        intrinsics.write_text(
            "".join(f"{n} PINHOLE {' '.join(map(str, c))}\n" for n, c in cameras.items())
        )
    found = imc.localize(work / "photos", work / "out", queries, intrinsics=intrinsics, workers=1)
    ours = {n: Posed(q.rotation, q.translation) for n, q in found.items() if not q.reason}
    with open_localiser(work / "photos", work / "out", workers=1) as localiser:
        matched, _ = localiser.matched(
            find_queries(queries), Cameras.of("auto", intrinsics), RETRIEVED
        )
        theirs = by_hloc(work, localiser.reference.folder / "colmap", matched, is_known)
    for method, poses in {"imc": ours, "hloc": theirs}.items():
        cells: list[object] = [label, method, f"{len(poses)} of {len(photos)}"]
        if true and poses:
            steps = [np.linalg.norm(own.centre - true[name].centre) for name, own in poses.items()]
            turns = np.degrees(
                [pose_error((p.R, p.T), (true[n].R, true[n].T))[0] for n, p in poses.items()]
            )
            cells += [
                f"{np.median(steps):.4f}",
                f"{np.median(turns):.3f}",
                sum(turns < 2),
                sum(turns > 10),
            ]
        print("|", " | ".join(map(str, cells)), "|", flush=True)


def every_third(folder: Path, out: Path, is_known: bool) -> Path:
    (scene,) = find_scenes(folder)
    true, work = true_poses(scene), out / scene.name
    asked = sorted(true)[1::3]
    build(work, files(scene, true.keys() - set(asked)), true)
    compare(scene.name, work, files(scene, asked), true, is_known)
    return work


def opposite_sides(folder: Path, out: Path) -> None:
    (scene,) = find_scenes(folder)
    true = true_poses(scene)
    centres = np.array([camera.centre for camera in true.values()])
    along = np.linalg.svd(centres - centres.mean(axis=0), full_matrices=False)[0][:, 0]
    sides = [list(compress(true, sign * along > SIDE * along.std())) for sign in (1, -1)]
    for number, (own, other) in enumerate((sides, sides[::-1]), 1):
        build(work := out / f"{scene.name}-{number}", files(scene, own), None)
        compare(work.name, work, files(scene, other), {})


def main(
    checkout: Path,
    /,
    *,
    out: Path,
    known: Path | None = None,
    unknown: Path | None = None,
    sides: Path | None = None,
    strangers: Annotated[tuple[Path, ...], cyclopts.Parameter(consume_multiple=True)] = (),
) -> None:
    sys.path.insert(0, str(checkout))
    print(
        "| Queries | Localiser | Placed | Median position | Median degrees | Within 2° | Over 10° |"
    )
    if known:
        every_third(known, out, is_known=True)
    if unknown:
        work, photos = every_third(unknown, out, is_known=False), {}
        for scene in (scene for folder in strangers for scene in find_scenes(folder)):
            first = list(scene.images.values())[: STRANGERS // len(strangers)]
            photos |= {f"{scene.name}-{path.name}": path for path in first}
        if photos:
            compare("strangers", work, photos, {})
    if sides:
        opposite_sides(sides, out)


if __name__ == "__main__":
    cyclopts.run(main)
