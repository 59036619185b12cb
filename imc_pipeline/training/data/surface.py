"""The depth at any pixel of a photo: from a depth map, or from a sparse model's points."""

from collections.abc import Callable

import cv2
import numpy as np
from scipy.spatial import Delaunay, KDTree, QhullError

Surface = Callable[[np.ndarray], np.ndarray]
"""Gives the (N,) depths along the optical axis at (N, 2) pixels; 0 where unknown."""

OCCLUDER = -1.0
"""The depth of something that no other photo shows."""
AT_POINT = 2.5
"""A pixel this near to a model's point is taken to show that point."""
LONGEST_EDGE = 45
"""In pixels. Larger triangles of points may span whatever the model lacks."""
STEEPEST = 3
"""The tangent of the slant beyond which a triangle is taken to bridge two surfaces."""


def flat_surface(pixels: np.ndarray) -> np.ndarray:
    """For a camera that never moves, any depth will do."""
    return np.ones(len(pixels))


def mapped_surface(depth: np.ndarray) -> Surface:
    """From an (H, W) depth map. A corner on a silhouette belongs to the nearer surface."""
    own = np.divide(1, depth, out=np.zeros_like(depth), where=depth > 0)
    front = cv2.dilate(own, np.ones((3, 3), np.uint8))
    nearness = np.where(own > 0.97 * front, own, front)

    def depths(pixels: np.ndarray) -> np.ndarray:
        x, y = pixels.round().clip(0, np.array(depth.shape[::-1]) - 1).astype(int).T
        found = nearness[y, x]
        return np.divide(1, found, out=found, where=found > 0)

    return depths


def covered_surface(surface: Surface, covered: np.ndarray, depth: float) -> Surface:
    """With another `depth` where the (H, W) mask is set."""

    def depths(pixels: np.ndarray) -> np.ndarray:
        x, y = pixels.round().clip(0, np.array(covered.shape[::-1]) - 1).astype(int).T
        return np.where(covered[y, x], depth, surface(pixels))

    return depths


def sparse_surface(points: np.ndarray, known: np.ndarray, focal: float) -> Surface:
    """From the (M,) `known` depths at (M, 2) `points`, and across small, even triangles of them."""
    tree = KDTree(points)
    try:
        mesh = Delaunay(points)
    except (QhullError, ValueError):  # Too few points, or all on one line.
        return lambda pixels: np.zeros(len(pixels))
    corners, heights = points[mesh.simplices], known[mesh.simplices]
    edges = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
    rise = np.ptp(heights, axis=1) / heights.min(axis=1)
    even = (edges < LONGEST_EDGE) & (rise < STEEPEST * edges / focal)

    def depths(pixels: np.ndarray) -> np.ndarray:
        distance, nearest = tree.query(pixels)
        found = np.where(distance < AT_POINT, known[nearest], 0)
        triangle = mesh.find_simplex(pixels)
        inside = (triangle >= 0) & even[triangle]
        to_shares = mesh.transform[triangle[inside]]
        shares = (to_shares[:, :2] * (pixels[inside] - to_shares[:, 2])[:, None]).sum(axis=2)
        shares = np.column_stack([shares, 1 - shares.sum(axis=1)])
        found[inside] = 1 / (shares / heights[triangle[inside]]).sum(axis=1)
        return found

    return depths
