"""A piece of the world that two labelled photos show, and how it lies in each."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from imc_pipeline.training.data.labels import Labelled

SAME_DEPTH = 0.03
"""A point is visible in another photo if that photo's own depth there agrees within this share."""
WIDEST = np.cos(np.radians(75))
"""Seen from directions further apart, a point may be the other side of something thin."""
REPEATED = 1.5
"""Two photos' labels that lie within so many pixels are the same keypoint."""
UNREPEATED = 0.6
"""A label counts for so much if the other photo does not have it, so that repeatable ones lead."""
RADIUS = 80
FEWEST_REPEATED, LEAST_REPEATED = 6, 0.15
"""A patch needs so many repeated labels, and this share, or else it may be dark or hidden."""
MOST_TILT = 5
"""The ratio of the axes of the affine map between the photos."""


@dataclass(frozen=True)
class Patch:
    centres: np.ndarray
    """(2, 2): its middle in each photo."""
    linear: np.ndarray
    """(2, 2): takes offsets from the middle in the first photo to those in the second."""
    points: np.ndarray
    """(2, N, 2): the labels of either photo that both show, each once."""
    doubts: np.ndarray
    """(N, 2): the unit direction in which each point may lie off in the second photo, since its
    depth is interpolated; zero if the camera did not move."""
    sources: np.ndarray
    """(2, N): which label of each photo a point is, or -1."""
    masses: tuple[np.ndarray, np.ndarray]
    """For each photo, those of its labels: less where the other shows the spot and has none."""


def shared_patch(a: Labelled, b: Labelled, rng: np.random.Generator) -> Patch | None:
    """A random patch, or None if this try finds none. `a` may be `b`."""
    from_a, in_b = _carried(a, b)
    if min(len(from_a), len(b.keypoints)) < FEWEST_REPEATED:
        return None
    distances, nearest = KDTree(b.keypoints).query(in_b)
    if not (repeated := distances < REPEATED).any():
        return None
    in_a = a.keypoints[from_a]
    near = np.linalg.norm(in_a - rng.choice(in_a[repeated]), axis=1) < RADIUS
    if (near & repeated).sum() < max(FEWEST_REPEATED, LEAST_REPEATED * near.sum()):
        return None
    centres = np.stack([in_a[near].mean(axis=0), in_b[near].mean(axis=0)])
    linear = np.linalg.lstsq(in_a[near] - centres[0], in_b[near] - centres[1])[0].T
    if np.linalg.det(linear) <= 0 or np.linalg.cond(linear) > MOST_TILT:
        return None

    # Poses err, and a fixed camera sways.
    drift = np.median((b.keypoints[nearest] - in_b)[near & (distances < 2 * REPEATED)], axis=0)
    from_b, back = _carried(b, a)
    in_b, back = in_b + drift, back - np.linalg.solve(linear, drift)
    distances, nearest = KDTree(b.keypoints).query(in_b)
    repeated = distances < 1.5 * REPEATED
    new = ~np.isin(from_b, nearest[repeated])
    # Interpolated depths misplace a point by more than the teacher does.
    along = _epipolar_directions(a, b, in_b[repeated])
    slides = ((b.keypoints[nearest[repeated]] - in_b[repeated]) * along).sum(axis=1, keepdims=True)
    in_b[repeated] += slides * along
    points = np.stack([np.vstack([in_a, back[new]]), np.vstack([in_b, b.keypoints[from_b[new]]])])
    sources = np.full((2, points.shape[1]), -1)
    sources[0, : len(in_a)] = from_a
    sources[1] = np.concatenate([np.where(repeated, nearest, -1), from_b[new]])
    masses = a.masses.copy(), b.masses.copy()
    masses[0][from_a[~repeated]] *= UNREPEATED
    masses[1][from_b[new]] *= UNREPEATED
    return Patch(centres, linear, points, _epipolar_directions(a, b, points[1]), sources, masses)


def _epipolar_directions(a: Labelled, b: Labelled, pixels: np.ndarray) -> np.ndarray:
    """(N, 2) unit vectors at (N, 2) pixels of b, or zeros if both were taken from one spot."""
    here, there = a.photo.camera, b.photo.camera
    epipole = there.K @ there.R @ (here.centre - there.centre)
    directions = epipole[:2] - epipole[2] * pixels
    return directions / np.linalg.norm(directions, axis=1, keepdims=True).clip(min=1e-12)


def _carried(source: Labelled, target: Labelled) -> tuple[np.ndarray, np.ndarray]:
    """The (N,) indices of the source's labels that the target shows, and their (N, 2) pixels."""
    if source is target:
        return np.arange(len(source.keypoints)), source.keypoints
    here, there = source.photo.camera, target.photo.camera
    world = here.lift(source.keypoints, source.depths)
    pixels, depths = there.project(world)
    first, second = world - here.centre, world - there.centre
    lengths = np.linalg.norm(first, axis=1) * np.linalg.norm(second, axis=1)
    inside = ((pixels >= 0) & (pixels <= np.array(target.photo.image.shape[1::-1]) - 1)).all(axis=1)
    index = np.flatnonzero(
        inside & (depths > 0) & ((first * second).sum(axis=1) > WIDEST * lengths)
    )
    index = index[np.abs(target.photo.surface(pixels[index]) / depths[index] - 1) < SAME_DEPTH]
    return index, pixels[index]
