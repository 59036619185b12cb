"""Handing a scene to COLMAP, with its work spread over an executor."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import PurePosixPath
from typing import TypeVar

import numpy as np
import pycolmap

from imc_pipeline.data.colmap_model import HALF_PIXEL
from imc_pipeline.data.scenes import Pair, Scene
from imc_pipeline.data.submission import Submission
from imc_pipeline.engine.executor import Executor, Failure
from imc_pipeline.stages.reconstruct import MIN_MATCHES, View, ViewGraph, make_view, verify_pair

NO_MODEL = "COLMAP found no initial pair that grows into a model"
Result = TypeVar("Result")


def build_view_graph(
    scene: Scene,
    keypoints: Mapping[str, np.ndarray],
    matches: Mapping[Pair, np.ndarray],
    executor: Executor,
    seed: int,
) -> ViewGraph:
    """Have COLMAP verify each pair. An image without keypoints, perhaps unreadable, is left out."""
    views = {
        image: make_view(path, number, keypoints[image])
        for number, (image, path) in enumerate(scene.images.items(), 1)
        if len(keypoints.get(image, ()))
    }
    jobs = [
        ((a, b), views[a], views[b], indices)
        for (a, b), indices in matches.items()
        if len(indices) >= MIN_MATCHES
    ]
    geometries, crashes = {}, {}
    work = partial(_verify, seed=seed)
    for (pair, *_), result in executor.map(work, jobs, f"{scene.label}: COLMAP pairs"):
        if isinstance(result, Failure):
            crashes[pair] = result.reason
        else:
            geometries[pair] = result
    # Sorted, so that the model does not depend on which worker finished first.
    return ViewGraph(views, dict(sorted(geometries.items())), crashes)


def whole_scene(
    submission: Submission, scene: Scene, folder: PurePosixPath, executor: Executor, seed: int
) -> tuple[ViewGraph, dict[Pair, np.ndarray]]:
    """A scene's multiview matches, verified and raw, with keypoints in COLMAP's pixel frame."""
    keypoints = submission.keypoints(folder, scene)
    matches = submission.matches(folder, "multiview", keypoints)
    shifted = {image: points + HALF_PIXEL for image, points in keypoints.items()}
    graph = build_view_graph(scene, shifted, matches, executor, seed)
    return graph, {pair: indices for pair, indices in matches.items() if len(indices)}


def guarded(call: Callable[[], Result]) -> Result | Failure:
    """COLMAP's failed checks arrive as exceptions. Like a crash, they cost one item."""
    try:
        return call()
    except (ValueError, RuntimeError, IndexError) as error:
        return Failure(f"COLMAP stopped: {' '.join(str(error).split())}")


def _verify(
    job: tuple[Pair, View, View, np.ndarray], seed: int
) -> pycolmap.TwoViewGeometry | Failure:
    return guarded(partial(verify_pair, *job[1:], seed))
