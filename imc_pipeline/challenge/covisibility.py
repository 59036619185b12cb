"""How much the images of a scene overlap, from the 3D points that they see."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from imc_pipeline.geometry.camera import Camera

MIN_SHARED_POINTS = 100
"""The benchmark gives COLMAP only the pairs that share more 3D points than this."""


@dataclass(frozen=True, eq=False)
class Sightings:
    """The 3D points that one image sees."""

    points: np.ndarray
    """(N,) integers that name the points, alike in all images."""
    positions: np.ndarray
    """(N, 2) x and y as shares of the image's width and height."""


def depth_at(depth: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    """The (N,) depths of the nearest pixels to (N, 2) positions; 0 where there is none."""
    nearest = np.round(pixels)
    inside = ((nearest >= 0) & (nearest < depth.shape[::-1])).all(axis=1)
    x, y = nearest[inside].astype(int).T
    values = np.zeros(len(pixels))
    values[inside] = depth[y, x]
    return values


def sightings_from_depth(
    cameras: Mapping[str, Camera], depths: Mapping[str, np.ndarray], samples: int = 1000
) -> dict[str, Sightings]:
    """Lift a grid of about `samples` pixels from each (H, W) depth map, and see who sees them."""
    clouds = []
    for image, depth in depths.items():
        step = max(1, int(np.sqrt(depth.size / samples)))
        y, x = (step * index for index in np.nonzero(depth[::step, ::step] > 0))
        clouds.append(cameras[image].lift(np.column_stack([x, y]), depth[y, x]))
    cloud = np.concatenate(clouds)
    sightings = {}
    for image, depth in depths.items():
        pixels, distances = cameras[image].project(cloud)
        seen = np.flatnonzero(np.abs(depth_at(depth, pixels) - distances) < 0.02 * distances)
        sightings[image] = Sightings(seen, pixels[seen] / depth.shape[::-1])
    return sightings


def overlaps(sightings: Sequence[Sightings]) -> tuple[np.ndarray, np.ndarray]:
    """For each two images, the number of points that both see and their co-visibility; (n, n) each.

    Co-visibility is the share of an image that the bounding box of those points covers, in
    whichever of the two images that is smaller.
    """
    shared = np.zeros((len(sightings), len(sightings)), int)
    covisibility = np.zeros(shared.shape)
    for (i, a), (j, b) in combinations(enumerate(sightings), 2):
        _, in_a, in_b = np.intersect1d(a.points, b.points, return_indices=True)
        if len(in_a):
            boxes = np.ptp(a.positions[in_a], axis=0), np.ptp(b.positions[in_b], axis=0)
            shared[i, j], covisibility[i, j] = len(in_a), min(box.prod() for box in boxes)
    return shared + shared.T, covisibility + covisibility.T


def draw_bags(shared: np.ndarray, size: int, count: int, seed: int) -> list[tuple[int, ...]]:
    """Up to `count` different sets of `size` image indices that COLMAP could join into one model.

    A bag grows from a random image. Each further image is tied by enough shared points to two of
    the bag's images where there is such an image, and otherwise to one.
    """
    random = np.random.default_rng([seed, size])
    tied = shared > MIN_SHARED_POINTS
    bags: dict[tuple[int, ...], None] = {}
    for _ in range(20 * count):
        bag = [int(random.integers(len(shared)))]
        while len(bag) < size:
            ties = np.minimum(tied[bag].sum(axis=0), 2)
            ties[bag] = 0
            if not ties.any():
                break
            bag.append(int(random.choice(np.flatnonzero(ties == ties.max()))))
        else:
            bags[tuple(sorted(bag))] = None
        if len(bags) == count:
            break
    return list(bags)
