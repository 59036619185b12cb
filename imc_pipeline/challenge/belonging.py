"""Whether results were made from the photos that they are given with."""

import logging
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import PurePosixPath

import numpy as np

from imc_pipeline.challenge.results import as_keypoints
from imc_pipeline.challenge.submission import Submission
from imc_pipeline.engine.digests import file_digest
from imc_pipeline.errors import InputError, some
from imc_pipeline.photos.images import read_header
from imc_pipeline.photos.scenes import Scene
from imc_pipeline.photos.selection import keep
from imc_pipeline.provenance.record import FILE_NAME, Provenance, parse_provenance
from imc_pipeline.provenance.summary import CURE

EMPTY_MARGIN = 0.15
"""Keypoints of a reduced copy leave so much more of the photo empty at the right than at the
left, and at the bottom than at the top."""
ENOUGH_KEYPOINTS = 30
"""Fewer may gather in one corner by chance."""
NOT_IN_RESULTS = "added since the run, so without keypoints or matches until `imc run` is repeated"

log = logging.getLogger(__name__)


def locate(submission: Submission, scenes: Sequence[Scene]) -> list[tuple[Scene, PurePosixPath]]:
    """The scenes that have results, each with its folder, provided that these are its own."""
    found = submission.find(scenes)
    held = keep(scenes, lambda scene: scene.label in found, f"since {submission.path} lacks them")
    for scene in held:
        folder = found[scene.label]
        provenance = own_provenance(submission, scene, folder)
        if provenance is None:
            for doubt in misfits(scene, _positions(submission, scene, folder)):
                log.warning("%s: %s", submission.path / folder, doubt)
        elif provenance.summary and (shortfall := provenance.summary.shortfall):
            log.warning("%s is incomplete: %s", submission.path, shortfall)
    return [(scene, found[scene.label]) for scene in held]


def complete_provenance(
    submission: Submission, scene: Scene, folder: PurePosixPath
) -> Provenance | None:
    """As `own_provenance`, where the pairs that crashes left empty would pass for results."""
    provenance = own_provenance(submission, scene, folder)
    if provenance and provenance.summary and (shortfall := provenance.summary.shortfall):
        raise InputError(f"{submission.path} is incomplete: {shortfall}. {CURE}")
    return provenance


def own_provenance(
    submission: Submission, scene: Scene, folder: PurePosixPath
) -> Provenance | None:
    """The provenance of a scene's results, if `imc run` left one. Other photos are refused."""
    if folder / FILE_NAME not in submission.files:
        return None
    try:
        with submission.local(folder / FILE_NAME) as path:
            provenance = parse_provenance(path)
    except InputError as error:
        log.warning("%s, so the photos cannot be compared with it", error)
        return None
    where = submission.path / folder
    if provenance.summary is None:
        raise InputError(f"the run in {where} did not finish: repeat its command")
    if changed := [
        path
        for image, path in scene.images.items()
        if image in provenance.images and file_digest(path) != provenance.images[image].sha256
    ]:
        raise InputError(
            f"{where} was made from other photos than those in {changed[0].parent}: by its "
            f"{FILE_NAME}, {some([path.name for path in changed])} differed. Give the photos of "
            "that run, or run again on these"
        )
    known = provenance.images.keys() | provenance.summary.failed_images.keys()
    if added := [scene.file_name(image) for image in scene.images if image not in known]:
        log.warning("%s: %s: %s", where, NOT_IN_RESULTS, some(added))
    return provenance


def absent_photos(submission: Submission, scene: Scene, folder: PurePosixPath) -> list[str]:
    """The ids of the photos that the results do not know, as opposed to have no keypoints for."""
    with submission.arrays(folder / "keypoints.h5") as arrays:
        return [image for image in scene.images if image not in arrays]


def multiview_inputs(submission: Submission, scene: Scene, folder: PurePosixPath) -> dict[str, str]:
    """The SHA-256 of each file that a scene's model or export is made from, for its record."""
    inputs = {}
    for name in (folder / "keypoints.h5", submission.match_file(folder, "multiview")):
        with submission.local(name) as path:
            inputs[name.name] = file_digest(path)
    for image, path in scene.images.items():
        with suppress(OSError):  # A run may have skipped it as unreadable.
            inputs[f"photos/{scene.file_name(image)}"] = file_digest(path)
    return inputs


def misfits(scene: Scene, keypoints: Mapping[str, np.ndarray]) -> list[str]:
    """The signs that (N, 2) keypoints were found in copies of another size."""
    doubts = lie_outside(scene, keypoints), lie_in_a_corner(scene, keypoints)
    return [doubt for doubt in doubts if doubt]


def lie_outside(scene: Scene, keypoints: Mapping[str, np.ndarray], slack: float = 0) -> str | None:
    """Names the images with keypoints over a pixel, and that share of their sides, outside."""
    images = []
    for image, points in keypoints.items():
        if len(points):
            size = np.array(read_header(scene.images[image]).size)
            if (abs(points - size / 2) > size * (0.5 + slack) + 1).any():
                images.append(image)
    doubt = f"keypoints lie outside the image, as if resized or as (y, x): {some(images)}"
    return doubt if images else None


def lie_in_a_corner(scene: Scene, keypoints: Mapping[str, np.ndarray]) -> str | None:
    """Names the images whose keypoints keep to the top left, if those are the majority."""
    judged = {
        image: points for image, points in keypoints.items() if len(points) >= ENOUGH_KEYPOINTS
    }
    images = []
    for image, points in judged.items():
        size = np.array(read_header(scene.images[image]).size)
        if (size - points.max(axis=0) - points.min(axis=0) > EMPTY_MARGIN * size).all():
            images.append(image)
    doubt = "keypoints cover only the top left of the image, as if from a reduced copy"
    return f"{doubt}: {some(images)}" if 2 * len(images) > len(judged) else None


def _positions(
    submission: Submission, scene: Scene, folder: PurePosixPath
) -> dict[str, np.ndarray]:
    """Those that can be read, of photos that can. The command itself names the other faults."""
    positions = {}
    with submission.arrays(folder / "keypoints.h5") as arrays:
        for image in filter(arrays.__contains__, scene.images):
            with suppress(InputError):
                read_header(scene.images[image])
                positions[image] = as_keypoints(arrays[image], image)
    return positions
