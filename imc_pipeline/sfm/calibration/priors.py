"""The cameras that mapping starts from: what the user gives, or else what EXIF tells."""

import logging
import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

from imc_pipeline.colmap.importing import exif_focal_lengths
from imc_pipeline.colmap.records import ColmapCamera
from imc_pipeline.engine.executor import Executor
from imc_pipeline.errors import InputError
from imc_pipeline.photos.exif import ImageHeader
from imc_pipeline.photos.images import read_header
from imc_pipeline.photos.scenes import Scene
from imc_pipeline.sfm.calibration.given import Cameras, Intrinsics, check_fit
from imc_pipeline.sfm.options import FISHEYE_VIEW
from imc_pipeline.sfm.view_graph import CameraGroup

log = logging.getLogger(__name__)


def initial_cameras(
    scene: Scene, photos: Sequence[str], cameras: Cameras, executor: Executor
) -> tuple[dict[str, ColmapCamera], list[CameraGroup]]:
    """Each photo's camera, and the groups whose cameras the matches are to decide.

    A photo's own camera has its number, and shared ones come after those. Photos of one size
    without EXIF make a group, but start with a camera each.
    """
    headers = {photo: read_header(scene.images[photo]) for photo in photos}
    numbers = {photo: number for number, photo in enumerate(scene.images, 1)}
    alike = _alike(scene, headers, cameras)
    fresh = [scene.images[first] for first, *_ in alike if not headers[first].is_stale]
    exif = exif_focal_lengths(fresh, executor, scene.label)
    initial: dict[str, ColmapCamera] = {}
    groups = []
    for first, *others in alike:
        given, header = cameras.given_for(scene, first)[1], headers[first]
        number = numbers[first] + len(numbers) * bool(others)
        prior = exif.get(scene.images[first])
        camera = ColmapCamera.guessed(number, header.size, prior)
        camera = _as_given(camera, given, cameras.refine) if given else camera
        initial |= dict.fromkeys([first, *others], camera)
        if others and not given:
            is_certain = cameras.sharing != "auto"
            groups.append(CameraGroup(frozenset([first, *others]), camera, is_certain))
            if not is_certain and not header.camera:
                initial |= {p: replace(camera, number=numbers[p]) for p in (first, *others)}
    return initial, groups


def _as_given(guess: ColmapCamera, given: Intrinsics, refine: bool) -> ColmapCamera:
    camera = replace(guess, model=given.model, parameters=given.parameters)
    if given.parameters:
        return replace(
            camera, focal_length=given.parameters[0], has_prior=True, is_fixed=not refine
        )
    if camera.is_fisheye:
        # COLMAP verifies no pair of fisheyes unless their focal length counts as known.
        return replace(camera, focal_length=math.hypot(*camera.size) / FISHEYE_VIEW, has_prior=True)
    return camera


def _alike(scene: Scene, headers: Mapping[str, ImageHeader], cameras: Cameras) -> list[list[str]]:
    """The photos, grouped by the camera that they share or may share."""
    groups: dict[Hashable, dict[tuple[int, int], list[str]]] = {}
    for photo, header in headers.items():
        path, (name, given) = scene.images[photo], cameras.given_for(scene, photo)
        kinds = {
            "auto": (header.camera, header.focal_length),
            "each": path,
            "one": None,
            "folder": path.parent,
            "exif": header.camera or path,
        }
        has_numbers = bool(given and given.parameters)
        # The photos of a named model share it: one photo cannot fix all its parameters.
        shared = has_numbers or (given and cameras.sharing in ("auto", "each"))
        sizes = groups.setdefault((name, None if shared else kinds[cameras.sharing]), {})
        if given and has_numbers and not sizes:
            check_fit(given, path, header.size)
        sizes.setdefault(header.size, []).append(photo)
        if has_numbers and len(sizes) > 1:
            first = scene.images[next(iter(sizes.values()))[0]]
            raise InputError(f"--intrinsics cannot fit both {first} and {path}: sizes differ")
    was_asked = cameras.sharing != "auto" or cameras.given
    if was_asked and any(len(sizes) > 1 for sizes in groups.values()):
        log.warning("%s: photos of different sizes get a camera for each size", scene.label)
    return [photos for sizes in groups.values() for photos in sizes.values()]
