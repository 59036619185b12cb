"""A z-buffer renderer for textured rectangles and meshes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import cv2
import numpy as np

from imc_pipeline.geometry.camera import Camera
from imc_pipeline.rendering.mesh import NEAR, Mesh, draw_mesh

SKY = (176, 200, 228)
FINE, DRAFT = 2, 1.5
"""Samples a pixel along each axis. The second still smooths outlines, for half the work."""


@dataclass(frozen=True, eq=False)
class Panel:
    """The world points `corner + s * across + t * down`, for s and t in [0, 1]."""

    corner: np.ndarray
    across: np.ndarray
    down: np.ndarray
    texture: np.ndarray
    """(H, W, 4) uint8 RGBA; the panel has holes where alpha is 0."""
    two_sided: bool = False

    @cached_property
    def corners(self) -> np.ndarray:
        """(4, 3), clockwise from `corner`."""
        steps = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
        return self.corner + steps @ np.stack([self.across, self.down])

    @cached_property
    def normal(self) -> np.ndarray:
        """The unit vector that points to a viewer of the front."""
        normal = np.cross(self.down, self.across)
        return normal / np.linalg.norm(normal)


Surface = Panel | Mesh


def render(
    surfaces: Sequence[Surface],
    camera: Camera,
    size: tuple[int, int],
    sun: np.ndarray,
    *,
    draft: bool = False,
) -> tuple[np.ndarray, np.ndarray]:
    """The (H, W, 3) uint8 image and its (H, W) depth, which is 0 in the sky.

    `sun` is the direction to the light. A `draft`, whose sides must be even, takes fewer samples
    and trims panels that reach behind the camera. Its depth is as exact.
    """
    scale = DRAFT if draft else FINE
    width, height = (round(scale * side) for side in size)
    colour = np.tile(np.full((width, 4), (*SKY, 255), np.uint8), (height, 1, 1))
    nearness = np.zeros((height, width), np.float32)
    enlarge = np.array([[scale, 0, (scale - 1) / 2], [0, scale, (scale - 1) / 2], [0, 0, 1]])
    fine = Camera(enlarge @ camera.K, camera.R, camera.T)
    for mesh in surfaces:
        if isinstance(mesh, Mesh):
            draw_mesh(mesh, fine, sun, colour, nearness)
    panels = [panel for panel in surfaces if isinstance(panel, Panel)]
    for panel in _in_view(panels, camera, size):
        _draw(panel, fine, 0.8 + 0.25 * float(panel.normal @ sun), draft, colour, nearness)

    # Inverse depth is linear across a plane, so its mean is exact. Silhouettes take the front.
    mean = cv2.resize(nearness, size)
    nearest = cv2.dilate(nearness, np.ones((2, 2), np.uint8), anchor=(0, 0))
    nearest = cv2.resize(nearest, size, interpolation=cv2.INTER_NEAREST)
    inverse = np.where(mean > 0.98 * nearest, mean, nearest)
    depth = np.divide(1, inverse, out=np.zeros_like(inverse), where=inverse > 0)
    image = cv2.resize(colour, size)
    return cv2.cvtColor(image, cv2.COLOR_RGBA2RGB), depth


def in_frame(corners: np.ndarray, camera: Camera, size: tuple[int, int]) -> np.ndarray:
    """(N,) bool, false for those of (N, 4, 3) polygons that lie all beyond one of the edges."""
    seen = (corners @ camera.R.T + camera.T) @ camera.K.T
    edges = np.array([[1, 0, 1], [0, 1, 1], [-1, 0, size[0]], [0, -1, size[1]], [0, 0, 1]])
    return (seen @ edges.T > 0).any(axis=1).all(axis=1)


def _in_view(panels: list[Panel], camera: Camera, size: tuple[int, int]) -> list[Panel]:
    framed = in_frame(np.reshape([panel.corners for panel in panels], (-1, 4, 3)), camera, size)
    centre = camera.centre
    return [
        p for p in compress(panels, framed) if p.two_sided or p.normal @ (centre - p.corner) > 0
    ]


def _draw(
    panel: Panel,
    camera: Camera,
    light: float,
    draft: bool,
    colour: np.ndarray,
    nearness: np.ndarray,
) -> None:
    """Paint the panel where its inverse depth beats `nearness`."""
    corners, depths = camera.project(panel.corners)
    whole = depths.min() > 0
    start, end = np.zeros(2, int), np.array(nearness.shape[::-1])
    if whole or (draft and depths.max() > NEAR):
        outline = corners if whole else camera.project(_ahead(panel.corners, depths))[0]
        bounds = np.array([outline.min(axis=0), outline.max(axis=0) + 1])
        start, end = bounds.clip(0, end).astype(int)
    box = np.s_[start[1] : end[1], start[0] : end[0]]
    if (end <= start).any() or nearness[box].min() * depths.min() > 1:
        return

    texture = _reduced(panel.texture, corners) if whole else panel.texture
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
    solid = seen.view("<i4")[..., 0] < 0  # The sign bit is that of alpha > 127, and quick to read.
    front = (solid & (inverse_depth > nearness[box])).view(np.uint8)
    cv2.copyTo(cv2.convertScaleAbs(seen, alpha=light), front, colour[box])
    cv2.copyTo(inverse_depth, front, nearness[box])


def _ahead(corners: np.ndarray, depths: np.ndarray) -> np.ndarray:
    """The (N, 3) corners, in no order, of the part of a polygon that is deeper than `NEAR`."""
    kept = depths > NEAR
    cut = np.flatnonzero(kept != np.roll(kept, 1))
    share = (NEAR - depths[cut]) / (depths[cut - 1] - depths[cut])
    crossings = corners[cut] + share[:, None] * (corners[cut - 1] - corners[cut])
    return np.concatenate([corners[kept], crossings])


def _reduced(texture: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """Halve the texture until it is not much finer than the image, against aliasing."""
    sides = np.linalg.norm(corners - corners[[1, 2, 3, 0]], axis=1)
    ratios = np.array(texture.shape[1::-1]) / np.maximum(sides[:2], sides[2:]).clip(min=2)
    steps = 2 ** np.log2(ratios.clip(min=1)).astype(int)
    if (steps == 1).all():
        return texture
    width, height = np.maximum(np.array(texture.shape[1::-1]) // steps, 1)
    return cv2.resize(texture, (int(width), int(height)), interpolation=cv2.INTER_AREA)
