"""Cameras first: what the pairs alone say of photos that may be of one camera.

Photos share a camera unless their pairs refute it, and that camera keeps EXIF's focal length, or
the usual one, unless they refute that too. A start from wrong cameras is hard to undo: with one
for each frame, a drive cannot tell advancing from zooming.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from imc_pipeline.colmap.native.two_view import relative_pose
from imc_pipeline.colmap.records import ColmapCamera
from imc_pipeline.sfm import options
from imc_pipeline.sfm.residuals import epipolar_errors, typical_error, uncalibrated_errors
from imc_pipeline.sfm.view_graph import CameraGroup, ViewGraph

Matched = tuple[np.ndarray, np.ndarray]
"""(M, 2) pixels in each of two photos."""


def calibrated(graph: ViewGraph) -> ViewGraph:
    """With the cameras that mapping starts from."""
    for group in graph.groups:
        graph = graph.with_cameras(_cameras_of(graph, group))
    return graph


def _cameras_of(graph: ViewGraph, group: CameraGroup) -> dict[str, ColmapCamera]:
    photos = sorted(group.photos.intersection(graph.images))
    best = graph.among(photos).best_pairs()
    if len(best) < options.FEWEST_TO_CALIBRATE:
        return {}
    matched = {pair: _sample(*graph.matched_pixels(pair)) for pair in sorted(set(best.values()))}
    step = math.ceil(len(matched) / options.CALIBRATION_PAIRS)
    camera = _likeliest(group.camera, list(matched.values())[::step])
    if 2 * len(photos) <= len(graph.images):  # Then the other photos help to determine it.
        camera = replace(camera, is_held=False)
    if group.is_certain:
        return dict.fromkeys(photos, camera)
    # An affine camera passes for several different ones, so that any long lens fits but no guess.
    is_any_long_lens = camera.is_held and camera.focal_length > group.camera.focal_length
    if is_any_long_lens and not group.camera.has_prior:
        return graph.own_cameras(photos)
    refuting = {
        pair
        for pair, pixels in matched.items()
        if _error(camera, [pixels])
        > options.OTHER_CAMERA
        * typical_error([uncalibrated_errors(*pixels, options.CALIBRATION_ERROR)])
    }
    others = {photo for photo, pair in best.items() if pair in refuting}
    if not group.camera.has_prior:
        # Size alone is weak evidence, so a photo's closest neighbour must have that size too.
        closest = graph.best_pairs()
        others |= {p for p in photos if not group.photos.issuperset(closest.get(p, ()))}
    if len(others) > options.OTHERS_SHARE * len(photos):
        return graph.own_cameras(photos)
    return dict.fromkeys(photos, camera) | graph.own_cameras(others)


def _likeliest(prior: ColmapCamera, pairs: Sequence[Matched]) -> ColmapCamera:
    """The prior, or else a pinhole, unless another camera clearly fits better."""
    pinholes = {camera: _error(camera, pairs) for camera in (prior, *_pinholes(prior))}
    errors = pinholes | {camera: _error(camera, pairs) for camera in _wide_cameras(prior)}
    fitting = [c for c in errors if errors[c] <= options.REFUTING * min(errors.values())]
    if not (lengths := [camera.focal_length for camera in fitting if camera in pinholes]):
        return min(errors, key=errors.__getitem__)
    camera = prior if prior in fitting else min(pinholes, key=pinholes.__getitem__)
    # Where a far shorter or longer lens fits as well, adjustment would only let it drift.
    return replace(camera, is_held=bool(max(lengths) > options.OPEN_RANGE * min(lengths)))


def _pinholes(prior: ColmapCamera) -> Iterator[ColmapCamera]:
    for ratio in options.PINHOLE_LENGTHS:
        yield replace(prior, focal_length=ratio * max(prior.size), has_prior=True)


def _wide_cameras(prior: ColmapCamera) -> Iterator[ColmapCamera]:
    width, height = prior.size
    for view in options.FISHEYE_VIEWS:
        length = math.hypot(width, height) / math.radians(view)
        yield replace(prior, model=options.FISHEYE_MODEL, focal_length=length, has_prior=True)
    if width == 2 * height:
        yield replace(prior, model="EQUIRECTANGULAR", focal_length=width / math.tau)


def _sample(a: np.ndarray, b: np.ndarray) -> Matched:
    step = len(a) // options.POINTS_A_PHOTO + 1
    return a[::step].astype(float), b[::step].astype(float)


def _error(camera: ColmapCamera, pairs: Sequence[Matched]) -> float:
    """Each pair has the relative pose that suits it under this camera."""
    errors = []
    for a, b in pairs:
        if pose := relative_pose(camera, a, b, options.CALIBRATION_ERROR):
            errors.append(epipolar_errors((camera, camera), a, b, pose))
        else:
            errors.append(np.full(len(a), np.inf))
    return typical_error(errors)
