"""Handing a scene to COLMAP, with its work spread over an executor."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import PurePosixPath

import numpy as np

from imc_pipeline.challenge.submission import Submission
from imc_pipeline.colmap import jobs
from imc_pipeline.colmap.cameras import AS_BENCHMARK, Cameras
from imc_pipeline.colmap.overlays import overlay_matches
from imc_pipeline.colmap.records import HALF_PIXEL, ColmapImage, ViewGraph
from imc_pipeline.engine.executor import Executor, Failure
from imc_pipeline.errors import InputError
from imc_pipeline.photos.images import read_header
from imc_pipeline.photos.scenes import Pair, Scene

MIN_MATCHES = 15
"""COLMAP has no use for a pair with fewer matches."""


def check_seed(seed: int) -> None:
    """COLMAP takes a 32-bit seed, and a negative one as "do not seed"."""
    if not 0 <= seed < 2**31:
        raise InputError(f"the seed must be from 0 to {2**31 - 1}, not {seed}")


def build_view_graph(
    scene: Scene,
    keypoints: Mapping[str, np.ndarray],
    matches: Mapping[Pair, np.ndarray],
    executor: Executor,
    seed: int,
    cameras: Cameras = AS_BENCHMARK,
) -> ViewGraph:
    """Have COLMAP verify each pair. An image without keypoints, perhaps unreadable, is left out."""
    lenses = cameras.lenses(scene, [i for i in scene.images if len(keypoints.get(i, ()))])
    made, description = {}, f"{scene.label}: cameras"
    for one, camera in executor.map(jobs.make_camera, dict.fromkeys(lenses.values()), description):
        if isinstance(camera, Failure):
            raise InputError(f"COLMAP cannot read {one.photo}: {camera.reason}")
        made[one] = camera
    views = {
        image: ColmapImage(
            scene.file_name(image),
            number,
            made[lens],
            keypoints[image].astype(np.float32),
            calibrated=lens.is_fixed,
        )
        for number, image in enumerate(scene.images, 1)
        if (lens := lenses.get(image))
    }
    pairs = [
        ((a, b), views[a], views[b], indices)
        for (a, b), indices in matches.items()
        if len(indices) >= MIN_MATCHES
    ]
    verified, crashes = {}, {}
    work = partial(jobs.verify_pair, seed=seed)
    for (pair, *_), result in executor.map(work, pairs, f"{scene.label}: COLMAP pairs"):
        if isinstance(result, Failure):
            crashes[pair] = result.reason
        else:
            verified[pair] = result
    # Sorted, so that the model does not depend on which worker finished first.
    geometries = {pair: verified[pair][0] for pair in sorted(verified)}
    links = {pair: link for pair in geometries if (link := verified[pair][1])}
    return ViewGraph(dict(sorted(views.items())), geometries, crashes, links)


def whole_scene(
    submission: Submission,
    scene: Scene,
    folder: PurePosixPath,
    cameras: Cameras,
    executor: Executor,
    seed: int,
) -> tuple[ViewGraph, dict[Pair, np.ndarray]]:
    """A scene's multiview matches, verified and raw, with keypoints in COLMAP's pixel frame.

    Unlike a bag of the benchmark, it is verified without the matches of overlays.
    """
    keypoints = submission.keypoints(folder, scene)
    matches = submission.matches(folder, "multiview", keypoints)
    shifted = {image: points + HALF_PIXEL for image, points in keypoints.items()}
    matches = {pair: indices for pair, indices in matches.items() if len(indices)}
    sizes = {image: read_header(scene.images[image]).size for image in {*chain(*matches)}}
    ignored = overlay_matches(keypoints, matches, sizes)
    kept = matches | {pair: matches[pair][~mask] for pair, mask in ignored.items()}
    graph = build_view_graph(scene, shifted, kept, executor, seed, cameras)
    overlays = {pair: int(mask.sum()) for pair, mask in ignored.items()}
    overlaps = submission.overlaps(folder, graph.links)
    links = {pair: replace(link, overlap=overlaps.get(pair)) for pair, link in graph.links.items()}
    return replace(graph, links=links, overlays=overlays), matches
