"""The cameras that mapping starts from: what the user gives, or else what EXIF tells."""

import logging
import math
from collections.abc import Hashable, Sequence
from dataclasses import replace

from imc_pipeline.colmap.importing import exif_focal_lengths
from imc_pipeline.colmap.records import DEFAULT_MODEL, ColmapCamera
from imc_pipeline.engine.executor import Executor
from imc_pipeline.errors import InputError
from imc_pipeline.photos.images import read_header
from imc_pipeline.photos.scenes import Scene
from imc_pipeline.sfm.calibration.given import Cameras, Intrinsics, check_fit
from imc_pipeline.sfm.options import FISHEYE_VIEW

log = logging.getLogger(__name__)


def initial_cameras(
    scene: Scene, photos: Sequence[str], cameras: Cameras, executor: Executor
) -> dict[str, ColmapCamera]:
    """Photos that share a camera get that of the first, which has that photo's number."""
    first_of = _first_of_its_camera(scene, photos, cameras)
    numbers = {photo: number for number, photo in enumerate(scene.images, 1)}
    headers = {photo: read_header(scene.images[photo]) for photo in set(first_of.values())}
    fresh = [scene.images[photo] for photo, header in headers.items() if not header.is_stale]
    exif = exif_focal_lengths(fresh, executor, scene.label)
    made = {}
    for photo, header in headers.items():
        given = cameras.given_for(scene, photo)[1] or Intrinsics(DEFAULT_MODEL, ())
        prior = exif.get(scene.images[photo])
        made[photo] = ColmapCamera.guessed(numbers[photo], header.size, prior, given.model)
        if given.parameters:
            made[photo] = replace(
                made[photo],
                focal_length=given.parameters[0],
                has_prior=True,
                parameters=given.parameters,
                is_fixed=not cameras.refine,
            )
        elif made[photo].is_fisheye:
            # COLMAP verifies no pair of fisheyes unless their focal length counts as known.
            focal_length = math.hypot(*header.size) / FISHEYE_VIEW
            made[photo] = replace(made[photo], focal_length=focal_length, has_prior=True)
    return {photo: made[first] for photo, first in first_of.items()}


def _first_of_its_camera(scene: Scene, photos: Sequence[str], cameras: Cameras) -> dict[str, str]:
    groups: dict[Hashable, dict[tuple[int, int], str]] = {}
    first_of = {}
    for photo in photos:
        path, header = scene.images[photo], read_header(scene.images[photo])
        name, given = cameras.given_for(scene, photo)
        kinds = {"each": path, "one": None, "folder": path.parent, "exif": header.camera or path}
        has_numbers = bool(given and given.parameters)
        # The photos of a named model share it: one photo cannot fix all its parameters.
        shared = has_numbers or (given and cameras.sharing == "each")
        sizes = groups.setdefault((name, None if shared else kinds[cameras.sharing]), {})
        if given and has_numbers and not sizes:
            check_fit(given, path, header.size)
        first_of[photo] = sizes.setdefault(header.size, photo)
        if has_numbers and len(sizes) > 1:
            first = scene.images[next(iter(sizes.values()))]
            raise InputError(f"--intrinsics cannot fit both {first} and {path}: sizes differ")
    if any(len(sizes) > 1 for sizes in groups.values()):
        log.warning("%s: photos of different sizes get a camera for each size", scene.label)
    return first_of
