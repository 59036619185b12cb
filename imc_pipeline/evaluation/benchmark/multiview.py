"""The multiview task: COLMAP on each bag of images, and the poses that it finds."""

from collections.abc import Mapping
from functools import partial
from statistics import fmean

import numpy as np

from imc_pipeline.challenge.ground_truth import Truth
from imc_pipeline.challenge.results import NO_MATCHES
from imc_pipeline.colmap.jobs import map_bag
from imc_pipeline.colmap.records import BagModel
from imc_pipeline.colmap.view_graph import build_view_graph
from imc_pipeline.engine.executor import Executor, Failure
from imc_pipeline.evaluation.benchmark.scores import BagScore, MultiviewScores
from imc_pipeline.evaluation.benchmark.trajectory import align_as_benchmark, trajectory_error
from imc_pipeline.geometry.camera import Camera
from imc_pipeline.geometry.pose import pose_error
from imc_pipeline.photos.scenes import Pair, all_pairs, pair_key


def score_multiview(
    truth: Truth,
    bags: Mapping[str, list[str]],
    keypoints: Mapping[str, np.ndarray],
    matches: Mapping[Pair, np.ndarray],
    executor: Executor,
    seed: int,
) -> MultiviewScores:
    """Reconstruct and score each bag. A pair is verified once, however many bags hold it."""
    pairs = {pair for bag in bags.values() for pair in all_pairs(bag)} & set(truth.tied_pairs)
    # The benchmark imports keypoints as they are, without COLMAP's half-pixel shift.
    graph = build_view_graph(
        truth.scene,
        {image: keypoints[image] for bag in bags.values() for image in bag},
        {pair: matches.get(pair, NO_MATCHES) for pair in pairs},
        executor,
        seed,
    )
    # The largest go first, so that no worker is left with one at the end.
    jobs = [
        (name, graph.among([image for image in bags[name] if image in graph.views]))
        for name in sorted(bags, key=lambda name: -len(bags[name]))
    ]
    finished = executor.map(partial(map_bag, seed=seed), jobs, f"{truth.scene.label}: bags")
    models = {name: model for (name, _), model in finished}
    return MultiviewScores(
        {
            name: _score(bag, models[name], truth.cameras, matches, seed)
            for name, bag in bags.items()
        },
        {pair_key(*pair): cause for pair, cause in graph.crashes.items()},
    )


def bag_errors(
    bag: list[str], found: Mapping[str, Camera], true: Mapping[str, Camera]
) -> np.ndarray:
    """The (P, 2) errors of `all_pairs(bag)`; infinite where an image was not registered."""
    pairs = all_pairs(bag)
    errors = np.full((len(pairs), 2), np.inf)
    for row, pair in enumerate(pairs):
        # The translation's error depends on which camera is first: the one listed first.
        a, b = sorted(pair, key=bag.index)
        if a in found and b in found:
            errors[row] = pose_error(found[a].pose_of(found[b]), true[a].pose_of(true[b]))
    return errors


def _score(
    bag: list[str],
    model: BagModel | Failure,
    true: Mapping[str, Camera],
    matches: Mapping[Pair, np.ndarray],
    seed: int,
) -> BagScore:
    given = fmean([len(matches.get(pair, ())) for pair in all_pairs(bag)] or [0])
    if isinstance(model, Failure):
        return BagScore(bag, bag_errors(bag, {}, true), given, failure=model.reason)
    found = model.cameras
    errors = bag_errors(bag, found, true)
    centres = np.array([[found[image].centre, true[image].centre] for image in found])
    ate = partial(trajectory_error, centres[:, 0], centres[:, 1], seed)
    measures = model.points, model.track_length, ate(), ate(align_as_benchmark)
    return BagScore(bag, errors, given, found, *measures, cloud=model.cloud)
