"""The multiview task: COLMAP on each bag of images, and the poses that it finds."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from statistics import fmean

import numpy as np

from imc_pipeline.challenge.ground_truth import Truth
from imc_pipeline.challenge.results import NO_MATCHES
from imc_pipeline.colmap.importing import exif_focal_lengths, verify_pairs
from imc_pipeline.colmap.jobs import may_fail
from imc_pipeline.colmap.records import ColmapCamera, ColmapImage, Database
from imc_pipeline.engine.executor import Executor, Failure
from imc_pipeline.evaluation.benchmark.scores import BagScore, MultiviewScores
from imc_pipeline.evaluation.benchmark.trajectory import align_as_benchmark, trajectory_error
from imc_pipeline.geometry.camera import Camera
from imc_pipeline.geometry.pose import pose_error
from imc_pipeline.photos.images import read_header
from imc_pipeline.photos.scenes import Pair, Scene, all_pairs, pair_key

CLOUD_POINTS = 2000
"""So many of a bag's points are kept, to be drawn."""


@dataclass(frozen=True, eq=False)
class BagModel:
    """What the multiview task scores."""

    cameras: dict[str, Camera]
    points: int
    track_length: float
    cloud: np.ndarray
    """A (K, 3) sample of the points."""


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
    used = {image: keypoints[image] for bag in bags.values() for image in bag}
    database, crashes = verify_pairs(
        _images(truth.scene, used, executor),
        {pair: matches.get(pair, NO_MATCHES) for pair in pairs},
        executor,
        seed,
        truth.scene.label,
    )
    # The largest go first, so that no worker is left with one at the end.
    jobs = [
        (name, database.among([image for image in bags[name] if image in database.images]))
        for name in sorted(bags, key=lambda name: -len(bags[name]))
    ]
    finished = executor.map(partial(map_bag, seed=seed), jobs, f"{truth.scene.label}: bags")
    models = {name: model for (name, _), model in finished}
    return MultiviewScores(
        {
            name: _score(bag, models[name], truth.cameras, matches, seed)
            for name, bag in bags.items()
        },
        {pair_key(*pair): cause for pair, cause in crashes.items()},
    )


def _images(
    scene: Scene, keypoints: Mapping[str, np.ndarray], executor: Executor
) -> dict[str, ColmapImage]:
    """As the benchmark imports them: with a camera each, which believes any EXIF, and without
    COLMAP's half-pixel shift. An image without keypoints, perhaps unreadable, is left out."""
    paths = {image: scene.images[image] for image, points in keypoints.items() if len(points)}
    exif = exif_focal_lengths(paths.values(), executor, scene.label)
    return {
        image: ColmapImage(
            scene.file_name(image),
            number,
            ColmapCamera.guessed(number, read_header(path).size, exif.get(path)),
            keypoints[image].astype(np.float32),
        )
        for number, (image, path) in enumerate(scene.images.items(), 1)
        if image in paths
    }


@may_fail
def map_bag(job: tuple[str, Database], seed: int) -> BagModel | Failure:
    """A worker's job."""
    from imc_pipeline.evaluation.benchmark.colmap3 import largest_model

    if (model := largest_model(job[1], seed)) is None:
        return Failure("COLMAP found no initial pair that grows into a model")
    sparse = model.sparse()
    cameras = {image: one.camera for image, one in sorted(sparse.images.items())}
    points = len(sparse.points)
    sightings = sum(len(set(one.point_ids)) for one in sparse.images.values())
    cloud = sparse.points[:: points // CLOUD_POINTS + 1].astype(np.float32)
    return BagModel(cameras, points, sightings / max(points, 1), cloud)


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
