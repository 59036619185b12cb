"""Smoothly shaded triangle meshes, and their scan conversion."""

from dataclasses import dataclass

import cv2
import numpy as np

from imc_pipeline.geometry.camera import Camera
from imc_pipeline.geometry.resize import resize_image

NEAR = 0.05
"""Metres. Projection blows up at depth 0, so what is nearer than this may be left out."""
AMBIENT, SUNLIT = 0.75, 0.4
"""More contrast than panels have: on a statue, shading makes features that move with the sun."""


@dataclass(frozen=True, eq=False)
class Mesh:
    points: np.ndarray
    """(V, 3), in the world."""
    normals: np.ndarray
    """(V, 3) unit vectors that point outwards."""
    texels: np.ndarray
    """(V, 2), where each point lies on the texture, as shares of its width and height."""
    faces: np.ndarray
    """(F, 3) indices of points, anticlockwise as seen from outside."""
    texture: np.ndarray
    """(H, W, 4) uint8; alpha is ignored."""


def draw_mesh(
    mesh: Mesh, camera: Camera, sun: np.ndarray, colour: np.ndarray, nearness: np.ndarray
) -> None:
    """Paint on (H, W, 4) `colour` where inverse depth beats the contiguous (H, W) `nearness`."""
    pixels, depths = camera.project(mesh.points)
    if (pixels.max(axis=0) < 0).any() or (pixels.min(axis=0) > nearness.shape[::-1]).any():
        return
    areas = _areas(pixels[mesh.faces])
    shown = (areas > 1e-6) & (depths[mesh.faces] > NEAR).all(axis=1)
    faces = mesh.faces[shown]
    face, y, left, length = _spans(pixels[faces], *nearness.shape)
    if not length.any():
        return
    size = np.array(mesh.texture.shape[1::-1])
    fineness = np.sqrt(np.abs(_areas(mesh.texels[faces] * size)).sum() / areas[shown].sum())
    size = np.maximum(size // max(int(fineness), 1), 1)  # Against aliasing.
    texture = resize_image(mesh.texture, (int(size[0]), int(size[1])))

    # Over depth, each of these is linear across a face.
    texels = mesh.texels * size - 0.5
    values = np.column_stack([np.ones(len(depths)), texels, AMBIENT + SUNLIT * mesh.normals @ sun])
    corners = np.dstack([pixels[faces], np.ones(faces.shape)])
    planes = (np.linalg.inv(corners) @ (values[faces] / depths[faces, None]))[face]
    first = planes[:, 0] * left[:, None] + planes[:, 1] * y[:, None] + planes[:, 2]
    steps = _counts(length)
    run = steps.astype(np.float32)
    inverse, u, v, light = (
        np.repeat(start, length) + np.repeat(slope, length) * run
        for start, slope in zip(first.T.astype("f"), planes[:, 0].T.astype("f"), strict=True)
    )
    where = np.repeat(y * nearness.shape[1] + left, length) + steps
    np.maximum.at(nearness.ravel(), where, inverse)
    front = inverse == nearness.ravel()[where]
    if front.any():
        seen = _sample(texture, *((value / inverse)[front] for value in (u, v, light)))
        colour.view(np.uint32).ravel()[where[front]] = seen


def _areas(triangles: np.ndarray) -> np.ndarray:
    """The (F,) areas of (F, 3, 2) triangles, positive if anticlockwise with y down."""
    a, b = triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0]
    return (a[:, 1] * b[:, 0] - a[:, 0] * b[:, 1]) / 2


def _counts(lengths: np.ndarray) -> np.ndarray:
    """The concatenation of `range(n)` for each of the lengths."""
    return np.arange(lengths.sum()) - np.repeat(lengths.cumsum() - lengths, lengths)


def _spans(triangles: np.ndarray, height: int, width: int) -> tuple[np.ndarray, ...]:
    """The runs of pixel centres in (F, 3, 2) triangles: (S,) triangle, row, left end and length."""
    order = triangles[..., 1:].argsort(axis=1)
    top, middle, bottom = np.take_along_axis(triangles, order, axis=1).transpose(1, 2, 0)
    start, end = np.ceil([top[1], bottom[1]]).clip(0, height).astype(int)
    face = np.repeat(np.arange(len(triangles)), end - start)
    y = start[face] + _counts(end - start)

    def crossing(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        slope = (b[0] - a[0]) / (b[1] - a[1]).clip(min=1e-12)
        return a[0][face] + slope[face] * (y - a[1][face])

    bent = np.where(y < middle[1][face], crossing(top, middle), crossing(middle, bottom))
    a, b = np.ceil([bent, crossing(top, bottom)]).clip(0, width).astype(int)
    return face, y, np.minimum(a, b), np.abs(a - b)


def _sample(texture: np.ndarray, u: np.ndarray, v: np.ndarray, light: np.ndarray) -> np.ndarray:
    """The lit colours at (N,) texture positions, packed as (N,) uint32."""
    columns = 1024  # OpenCV takes no map with a side beyond 32767.
    x, y, gain = (np.resize(a, (len(a) // columns + 1, columns)) for a in (u, v, light))
    seen = cv2.remap(texture, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    lit = cv2.multiply(seen, cv2.merge([gain] * 4), dtype=cv2.CV_8U)
    return lit.view(np.uint32).ravel()[: len(u)]
