"""A z-buffer renderer for textured rectangles."""

from collections.abc import Iterable
from dataclasses import dataclass

import cv2
import numpy as np

from imc_pipeline.geometry.camera import Camera

SKY = (176, 200, 228)
_DOUBLE = np.array([[2, 0, 0.5], [0, 2, 0.5], [0, 0, 1]])


@dataclass(frozen=True, eq=False)
class Panel:
    """The world points `corner + s * across + t * down`, for s and t in [0, 1]."""

    corner: np.ndarray
    across: np.ndarray
    down: np.ndarray
    texture: np.ndarray
    """(H, W, 4) uint8 RGBA; the panel has holes where alpha is 0."""

    @property
    def normal(self) -> np.ndarray:
        """The unit vector that points to a viewer of the front."""
        normal = np.cross(self.down, self.across)
        return normal / np.linalg.norm(normal)


def render(
    panels: Iterable[Panel], camera: Camera, size: tuple[int, int], sun: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The (H, W, 3) uint8 image and its (H, W) depth, which is 0 in the sky.

    `sun` is the direction to the light. Each pixel is the mean of four samples.
    """
    width, height = size
    colour = np.full((2 * height, 2 * width, 4), (*SKY, 255), np.uint8)
    nearness = np.zeros(colour.shape[:2], np.float32)
    fine = Camera(_DOUBLE @ camera.K, camera.R, camera.T)
    for panel in panels:
        if panel.normal @ (camera.centre - panel.corner) > 0:
            _draw(panel, fine, 0.8 + 0.25 * float(panel.normal @ sun), colour, nearness)

    # Inverse depth is linear across a plane, so its mean is exact. Silhouettes take the front.
    samples = np.stack([nearness[y::2, x::2] for y, x in np.ndindex(2, 2)])
    mean, nearest = samples.mean(axis=0), samples.max(axis=0)
    inverse = np.where(mean > 0.98 * nearest, mean, nearest)
    depth = np.divide(1, inverse, out=np.zeros_like(inverse), where=inverse > 0)
    image = cv2.resize(colour, size, interpolation=cv2.INTER_AREA)
    return cv2.cvtColor(image, cv2.COLOR_RGBA2RGB), depth


def _draw(
    panel: Panel, camera: Camera, light: float, colour: np.ndarray, nearness: np.ndarray
) -> None:
    """Paint the panel where its inverse depth beats `nearness`."""
    edges = np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) @ np.stack([panel.across, panel.down])
    corners, depths = camera.project(panel.corner + edges)
    texture = panel.texture
    start, end = np.zeros(2, int), np.array(nearness.shape[::-1])
    if (depths > 0).all():
        start, end = corners.min(axis=0).clip(0, end), (corners.max(axis=0) + 1).clip(0, end)
        start, end = start.astype(int), end.astype(int)
        texture = _reduced(texture, corners)
    if (depths <= 0).all() or (end <= start).any():
        return

    across, down = panel.across / texture.shape[1], panel.down / texture.shape[0]
    origin = panel.corner + (across + down) / 2 - camera.centre
    to_image = camera.K @ camera.R @ np.column_stack([across, down, origin])
    to_texture = np.linalg.inv(to_image) @ [[1, 0, start[0]], [0, 1, start[1]], [0, 0, 1]]
    width, height = (int(side) for side in end - start)
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    seen = cv2.warpPerspective(texture, to_texture, (width, height), flags=flags)

    slope_x, slope_y, offset = to_texture[2].astype(np.float32)
    inverse_depth = np.add.outer(
        slope_y * np.arange(height, dtype=np.float32) + offset,
        slope_x * np.arange(width, dtype=np.float32),
    )
    box = np.s_[start[1] : end[1], start[0] : end[0]]
    front = ((seen[..., 3] > 127) & (inverse_depth > nearness[box])).view(np.uint8)
    cv2.copyTo(cv2.convertScaleAbs(seen, alpha=light), front, colour[box])
    cv2.copyTo(inverse_depth, front, nearness[box])


def _reduced(texture: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """Halve the texture until it is not much finer than the image, against aliasing."""
    sides = np.linalg.norm(corners - np.roll(corners, -1, axis=0), axis=1)
    ratios = np.array(texture.shape[1::-1]) / np.maximum(sides[:2], sides[2:]).clip(min=2)
    steps = 2 ** np.log2(ratios.clip(min=1)).astype(int)
    if (steps == 1).all():
        return texture
    width, height = np.maximum(np.array(texture.shape[1::-1]) // steps, 1)
    return cv2.resize(texture, (int(width), int(height)), interpolation=cv2.INTER_AREA)
