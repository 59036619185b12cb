"""Handing a scene to COLMAP, with its work spread over an executor."""

from collections.abc import Mapping
from functools import partial
from pathlib import PurePosixPath

import numpy as np

from imc_pipeline.challenge.submission import Submission
from imc_pipeline.colmap import jobs
from imc_pipeline.colmap.records import HALF_PIXEL, ViewGraph
from imc_pipeline.engine.executor import Executor, Failure
from imc_pipeline.errors import InputError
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
) -> ViewGraph:
    """Have COLMAP verify each pair. An image without keypoints, perhaps unreadable, is left out."""
    photos = [
        (image, path, number, keypoints[image])
        for number, (image, path) in enumerate(scene.images.items(), 1)
        if len(keypoints.get(image, ()))
    ]
    views = {}
    for (image, path, *_), view in executor.map(jobs.make_view, photos, f"{scene.label}: cameras"):
        if isinstance(view, Failure):
            raise InputError(f"COLMAP cannot read {path}: {view.reason}")
        views[image] = view
    pairs = [
        ((a, b), views[a], views[b], indices)
        for (a, b), indices in matches.items()
        if len(indices) >= MIN_MATCHES
    ]
    geometries, crashes = {}, {}
    work = partial(jobs.verify_pair, seed=seed)
    for (pair, *_), result in executor.map(work, pairs, f"{scene.label}: COLMAP pairs"):
        if isinstance(result, Failure):
            crashes[pair] = result.reason
        else:
            geometries[pair] = result
    # Sorted, so that the model does not depend on which worker finished first.
    return ViewGraph(dict(sorted(views.items())), dict(sorted(geometries.items())), crashes)


def whole_scene(
    submission: Submission, scene: Scene, folder: PurePosixPath, executor: Executor, seed: int
) -> tuple[ViewGraph, dict[Pair, np.ndarray]]:
    """A scene's multiview matches, verified and raw, with keypoints in COLMAP's pixel frame."""
    keypoints = submission.keypoints(folder, scene)
    matches = submission.matches(folder, "multiview", keypoints)
    shifted = {image: points + HALF_PIXEL for image, points in keypoints.items()}
    graph = build_view_graph(scene, shifted, matches, executor, seed)
    return graph, {pair: indices for pair, indices in matches.items() if len(indices)}
