"""SuperPoint's training samples: two warped crops of one photo, with its teacher's keypoints."""

from dataclasses import dataclass

import cv2
import numpy as np

from imc_pipeline.models.superpoint import CELL
from imc_pipeline.records import Features
from imc_pipeline.training.augment import relight

SIDE = 160
SHARED = 80
"""The most keypoints of a sample that get descriptor and position losses."""
MARGIN = 5
JITTER = 0.5
"""Descriptors are taken about so many pixels off, as they will be at detected keypoints."""


@dataclass(frozen=True)
class CropPair:
    images: np.ndarray
    """(2, 1, SIDE, SIDE)."""
    cells: np.ndarray
    """(2, 65, SIDE/8, SIDE/8): the detector's target distribution."""
    visible: np.ndarray
    """(2, SIDE/8, SIDE/8): which cells lie inside the photo."""
    keypoints: np.ndarray
    """(2, SHARED, 2): the same teacher keypoints in both crops."""
    jitter: np.ndarray
    """(2, SHARED, 2)."""
    descriptors: np.ndarray
    """(SHARED, D): the teacher's."""
    valid: np.ndarray
    """(SHARED,): false for padding."""
    warp: np.ndarray
    """(3, 3) from the first crop to the second."""


def crop_pair(rgb: np.ndarray, teacher: Features, rng: np.random.Generator) -> CropPair:
    """Two random views of the surroundings of one of the teacher's keypoints."""
    size = np.array(teacher.size)
    margin = np.minimum(SIDE * 0.45, size / 2)
    centre = teacher.keypoints[rng.integers(len(teacher))] + rng.normal(0, 20, 2)
    centre = centre.clip(margin, size - margin)
    zoom, change = rng.uniform(-0.2, 0.25), np.clip(rng.normal(0, 0.2), -0.4, 0.4)
    warps = [_random_view(centre, np.exp(zoom + sign * change), rng) for sign in (1, -1)]

    points = np.stack([_transform(teacher.keypoints, warp) for warp in warps])
    inside = ((points >= MARGIN) & (points <= SIDE - 1 - MARGIN)).all(axis=(0, 2))
    shared = rng.permutation(np.flatnonzero(inside))[:SHARED]
    valid = np.arange(SHARED) < len(shared)
    shared = np.pad(shared, (0, SHARED - len(shared)))
    # Weak keypoints count for less, so that the network learns its teacher's ranking too.
    masses = np.sqrt(teacher.scores.clip(min=0) / max(teacher.scores.max(), 1e-9))
    return CropPair(
        images=np.stack([relight(_render(rgb, warp), rng)[None] for warp in warps]),
        cells=np.stack([_cell_targets(view, masses) for view in points]),
        visible=np.stack([_visible_cells(warp, size) for warp in warps]),
        keypoints=points[:, shared].clip(MARGIN, SIDE - 1 - MARGIN),
        jitter=rng.normal(0, JITTER, (2, SHARED, 2)).astype(np.float32),
        descriptors=teacher.descriptors[shared].astype(np.float32),
        valid=valid,
        warp=(warps[1] @ np.linalg.inv(warps[0])).astype(np.float32),
    )


def _random_view(centre: np.ndarray, zoom: float, rng: np.random.Generator) -> np.ndarray:
    """A homography from the photo to a crop around `centre`."""

    def rotation(angle: float) -> np.ndarray:
        return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])

    # People walk around things, so foreshortening is mostly horizontal.
    axis = rotation(rng.normal(0, 0.5) if rng.random() < 0.7 else rng.uniform(0, np.pi))
    tilt = np.exp(np.clip(rng.normal(0, 0.18), -0.4, 0.4))
    to_centre, view, to_crop = np.eye(3), np.eye(3), np.eye(3)
    to_centre[:2, 2] = -centre
    view[:2, :2] = zoom * rotation(rng.normal(0, 0.16)) @ axis @ np.diag([tilt, 1 / tilt]) @ axis.T
    view[2, :2] = rng.normal(0, 3e-4, 2).clip(-6e-4, 6e-4)
    to_crop[:2, 2] = SIDE / 2 + rng.normal(0, 8, 2)
    return to_crop @ view @ to_centre


def _transform(points: np.ndarray, warp: np.ndarray) -> np.ndarray:
    return cv2.perspectiveTransform(points[None].astype(np.float32), warp)[0]


def _render(rgb: np.ndarray, warp: np.ndarray) -> np.ndarray:
    """Warp at twice the size and reduce, so that shrunken views do not alias."""
    double = np.array([[2, 0, 0.5], [0, 2, 0.5], [0, 0, 1]]) @ warp
    large = cv2.warpPerspective(rgb, double, (2 * SIDE, 2 * SIDE), borderMode=cv2.BORDER_REPLICATE)
    return cv2.resize(large, (SIDE, SIDE), interpolation=cv2.INTER_AREA)


def _cell_targets(points: np.ndarray, masses: np.ndarray) -> np.ndarray:
    """Splat points bilinearly, so that the centroid of the target is the sub-pixel position."""
    inside = ((points >= 0) & (points < SIDE - 1)).all(axis=1)
    points, masses = points[inside], masses[inside]
    corner = points.astype(int)
    heat = np.zeros((SIDE, SIDE), np.float32)
    for step in np.ndindex(2, 2):
        x, y = (corner + step).T
        np.add.at(heat, (y, x), masses * (1 - np.abs(corner + step - points)).prod(axis=1))
    count = SIDE // CELL
    cells = heat.reshape(count, CELL, count, CELL).transpose(1, 3, 0, 2).reshape(-1, count, count)
    mass = cells.sum(axis=0, keepdims=True)
    return np.concatenate([cells / mass.clip(min=1), (1 - mass).clip(min=0)])


def _visible_cells(warp: np.ndarray, size: np.ndarray) -> np.ndarray:
    steps = np.arange(CELL / 2, SIDE, CELL)
    centres = np.stack(np.meshgrid(steps, steps), axis=-1)
    source = _transform(centres.reshape(-1, 2), np.linalg.inv(warp)).reshape(centres.shape)
    return ((source > CELL) & (source < size - CELL)).all(axis=-1)
