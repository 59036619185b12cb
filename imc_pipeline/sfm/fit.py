"""Measuring how well a model fits its photos and their pairs."""

from collections.abc import Mapping
from dataclasses import dataclass

import cv2
import numpy as np

from imc_pipeline.colmap.native.cameras import on_plane, project
from imc_pipeline.colmap.native.model import Model
from imc_pipeline.colmap.records import SparseModel
from imc_pipeline.geometry.camera import Camera
from imc_pipeline.geometry.epipolar import essential_matrix, sampson_distance
from imc_pipeline.photos.scenes import Pair
from imc_pipeline.sfm import options
from imc_pipeline.sfm.disambiguation.conflicts import conflicts
from imc_pipeline.sfm.parallax import has_parallax
from imc_pipeline.sfm.view_graph import ViewGraph


@dataclass(frozen=True, eq=False)
class PhotoFit:
    """How a model holds one of its photos."""

    camera: Camera
    long_side: int
    points: int
    """How many of the model's points it sees."""
    coverage: float
    """The share of the photo within their convex hull."""
    error: float
    """Their median reprojection error, in pixels."""
    prior: float | None
    """The focal length that was given or is in EXIF."""
    is_fixed: bool
    """Whether the intrinsics were given, and not refined."""
    is_fisheye: bool
    barrel: float
    """The share by which the default camera's radial term pulls in the corners."""


@dataclass(frozen=True, eq=False)
class ModelFit:
    """What the checks of a model go by. Photos are named by their ids."""

    photos: Mapping[str, PhotoFit]
    inliers: Mapping[Pair, int]
    """Of each verified pair of these photos."""
    explained: Mapping[Pair, float]
    """The share of those inliers that the model's cameras explain."""
    conflicts: list[Pair]
    """Each photo that sees through another's points, and that other."""


def fit_of(model: Model, graph: ViewGraph) -> ModelFit:
    sparse = model.sparse()
    photos = {photo: _photo_fit(model, sparse, photo) for photo in model.photos}
    plane = {p: on_plane(model.camera(p), graph.images[p].keypoints) for p in photos}
    among, explained = graph.among(photos), {}
    for (a, b), pair in among.pairs.items():
        in_a, in_b = pair.geometry.inliers.T
        cameras = photos[a].camera, photos[b].camera
        explained[a, b] = _explained(*cameras, plane[a][in_a], plane[b][in_b])
    return ModelFit(photos, among.inliers, explained, conflicts(sparse))


def shows_depth(graph: ViewGraph, pair: Pair) -> bool:
    """By the matches and the cameras' first guesses, which no model has bent."""
    cameras = [graph.images[photo].camera for photo in pair]
    a, b = map(on_plane, cameras, graph.matched_pixels(pair))
    known = all(camera.has_prior and not camera.is_fisheye for camera in cameras)
    return has_parallax(a, b, options.KNOWN_FOCAL_SLACK if known else options.GUESSED_FOCAL_SLACK)


def _explained(a: Camera, b: Camera, in_a: np.ndarray, in_b: np.ndarray) -> float:
    """The share of (M, 2) matches whose rays meet, and do so in front of the cameras."""
    tolerance = options.MOST_ERROR / np.sqrt(a.K[0, 0] * b.K[0, 0])
    meet = sampson_distance(essential_matrix(a, b), in_a, in_b) < tolerance
    rotation, translation = a.pose_of(b)
    far, seen = (np.column_stack([points, np.ones(len(points))]) for points in (in_a, in_b))
    far = far @ rotation.T / np.linalg.norm(far, axis=1, keepdims=True)
    # As a point comes nearer along a's ray, b sees it move from `far` in this direction.
    nearer = translation - (far @ translation)[:, None] * far
    ahead = (seen * nearer).sum(axis=1) >= -tolerance * np.linalg.norm(nearer, axis=1)
    return float(np.mean(meet & ahead))


def _photo_fit(model: Model, sparse: SparseModel, photo: str) -> PhotoFit:
    image, camera, given = sparse.images[photo], model.camera(photo), model.images[photo]
    pixels, pose = given.keypoints[image.keypoint_indices], image.camera
    projected = project(camera, sparse.seen_by(photo) @ pose.R.T + pose.T)
    errors = np.nan_to_num(np.linalg.norm(projected - pixels, axis=1), nan=options.MOST_ERROR)
    hull = cv2.contourArea(cv2.convexHull(pixels)) if len(pixels) else 0
    corner = np.hypot(*camera.size) / 2 / camera.focal_length
    return PhotoFit(
        camera=pose,
        long_side=max(camera.size),
        points=len(pixels),
        coverage=hull / (camera.size[0] * camera.size[1]),
        error=float(np.median(errors)) if len(pixels) else 0.0,
        prior=given.camera.focal_length if given.camera.has_prior else None,
        is_fixed=camera.is_fixed,
        is_fisheye=camera.is_fisheye,
        barrel=-camera.parameters[3] * corner**2 if camera.model == "SIMPLE_RADIAL" else 0.0,
    )
