"""An upright photo's vertical vanishing point, and up to two horizontal ones, from its lines.

A photo's vanishing points are (V, 3, 3), the vertical one first. The columns of each are the point
in homogeneous pixels, and its standard deviations along two directions. The vertical one is signed
so that it points down.
"""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

SHORTEST = 0.018
"""Shorter segments, as a share of the long side, tell too little of their direction."""
STEEP = 1.7
"""A segment may be vertical if it rises so many times as far as it runs, which is 60°."""
MOST_ROLL, LEAST_DOWN = 0.2, 0.75
"""Bounds on the x and y of the vertical's unit vector: a roll of 12°, and a pitch of 40°."""
NOISE = 0.00035
"""How far a segment's ends lie from its true line, as a share of the long side."""
FEWEST_SEGMENTS, LEAST_LENGTH = 12, 0.6
"""Fewer segments, or a smaller total length of horizontal ones, meet in a point by chance."""
SAMPLES, REFINEMENTS = 300, 6
SHARED_ERROR = 2.0
"""A building's lines err alike, so the deviations are this many times those of the fit."""


@dataclass(frozen=True)
class _Segments:
    ends: np.ndarray
    """(S, 2, 3): homogeneous, around the image's centre and over its long side."""

    @cached_property
    def steps(self) -> np.ndarray:
        return np.abs(self.ends[:, 0, :2] - self.ends[:, 1, :2])

    @cached_property
    def lengths(self) -> np.ndarray:
        return np.linalg.norm(self.steps, axis=1)

    @cached_property
    def lines(self) -> np.ndarray:
        return np.cross(self.ends[:, 0], self.ends[:, 1])

    def gains(self, points: np.ndarray) -> np.ndarray:
        """(..., S): from a (..., 3) point's product with each line, to how far the segment's ends
        lie from the ray through its middle and that point, in units of the noise."""
        rays = points[..., None, :2] - points[..., None, 2:] * self.ends[:, :, :2].mean(axis=1)
        return 1 / (2 * NOISE * np.linalg.norm(rays, axis=-1) + 1e-12)

    def errors(self, points: np.ndarray) -> np.ndarray:
        return np.abs(points @ self.lines.T) * self.gains(points)


def find_vanishing_points(image: np.ndarray) -> np.ndarray | None:
    """Of an upright (H, W, 3) uint8 RGB image. None if it has too few vertical lines."""
    found = cv2.createLineSegmentDetector().detect(cv2.cvtColor(image, cv2.COLOR_RGB2GRAY))[0]
    if found is None:
        return None
    (height, width), side = image.shape[:2], max(image.shape[:2])
    to_pixels = np.array([[side, 0, (width - 1) / 2], [0, side, (height - 1) / 2], [0, 0, 1]])
    ends = np.dstack([found.reshape(-1, 2, 2), np.ones((len(found), 2))])
    every, rng = _Segments(ends @ np.linalg.inv(to_pixels).T), np.random.default_rng(0)
    long, steep = every.lengths > SHORTEST, every.steps[:, 1] > STEEP * every.steps[:, 0]

    vertical = _fit(_Segments(every.ends[long & steep]), rng, vertical=True)
    if vertical is None:
        return None
    points, rest = [vertical[0] * np.sign(vertical[0][1, 0])], _Segments(every.ends[long & ~steep])
    while len(points) < 3 and (horizontal := _fit(rest, rng, vertical=False)):
        points.append(horizontal[0])
        rest = _Segments(rest.ends[~horizontal[1]])
    return to_pixels @ np.array(points)


def _fit(
    segments: _Segments, rng: np.random.Generator, vertical: bool
) -> tuple[np.ndarray, np.ndarray] | None:
    """The point that most of the segments' length aims at, and the (S,) mask of those that do."""
    lines, lengths = segments.lines, segments.lengths
    if len(lines) < FEWEST_SEGMENTS:
        return None
    crossings = np.cross(*lines[rng.choice(len(lines), (2, SAMPLES), p=lengths / lengths.sum())])
    crossings = crossings[crossings.any(axis=1)]
    crossings /= np.linalg.norm(crossings, axis=1, keepdims=True)
    if vertical:
        x, y, _ = np.abs(crossings).T
        crossings = crossings[(x < MOST_ROLL) & (y > LEAST_DOWN)]
    if not len(crossings):
        return None
    point = crossings[(np.exp(-(segments.errors(crossings) ** 2) / 2) @ lengths).argmax()]
    for _ in range(REFINEMENTS):
        # A longer segment's ends rest on more pixels.
        weights = np.sqrt(lengths / SHORTEST) / (1 + segments.errors(point) ** 2) ** 2
        values, vectors = np.linalg.eigh(lines.T * weights * segments.gains(point) ** 2 @ lines)
        point = vectors[:, 0]
    inliers = segments.errors(point) < 2
    if inliers.sum() < FEWEST_SEGMENTS or (not vertical and lengths[inliers].sum() < LEAST_LENGTH):
        return None
    deviations = SHARED_ERROR * vectors[:, 1:] / np.sqrt(values[1:].clip(min=1))
    return np.column_stack([point, deviations]), inliers
