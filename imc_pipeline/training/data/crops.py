"""SuperPoint's training samples: warped crops of one patch in two photos, or twice in one."""

from dataclasses import dataclass

import cv2
import numpy as np

from imc_pipeline.geometry.affine import rotation, square_root
from imc_pipeline.models.superpoint import CELL
from imc_pipeline.training.data.augment import relight
from imc_pipeline.training.data.labels import Labelled
from imc_pipeline.training.data.patches import Patch

SIDE = 160
SHARED = 112
"""The most keypoints of a sample that get descriptor and position losses."""
MARGIN = 5
JITTER = 0.5
"""Descriptors are taken about so many pixels off, as they will be at detected keypoints."""
REDUCED_SHARE, REDUCED_ZOOM = 0.15, 0.65
"""Keypoints are described in reduced views too, so this share of the samples is reduced."""
WIDE_SHARE, WIDE_SCALES, WIDE_TILT = 0.45, (1.3, 2.8), 1.4
"""In this share of the samples, the first crop is larger than the second by a factor in this range,
and both are tilted so many times as much. Only such samples show whether a keypoint drifts."""
DETECTED_ZOOM = 0.68
"""Below this zoom the labels are too fine to be found, and the detector is not held to them."""
TURNED_SHARE = 0.2
"""This share of the samples lies at any angle, so that turned photos get the same keypoints."""
OPPOSED_SHARE = 0.2
"""In this share, the second crop is upside down. A keypoint that lies beside its corner then lies
on the wrong side, whereas between two scales the network can hide that by telling them apart."""
MASS = 0.5
"""The most that a label takes of its cell's probability. If labels had to share the cell, their
rank would depend on where its borders happen to fall."""


@dataclass(frozen=True)
class CropPair:
    images: np.ndarray
    """(2, 1, SIDE, SIDE)."""
    cells: np.ndarray
    """(2, 65, SIDE/8, SIDE/8): the detector's target distribution."""
    visible: np.ndarray
    """(2, SIDE/8, SIDE/8): the cells that lie within the photo."""
    detectable: np.ndarray
    """(2,): whether each crop is fine enough for its labels to be found."""
    opposed: np.ndarray
    """(): whether the crops are half a turn apart, so that their descriptors need not agree."""
    keypoints: np.ndarray
    """(2, SHARED, 2): the same labels in both crops."""
    jitter: np.ndarray
    """(2, SHARED, 2)."""
    valid: np.ndarray
    """(SHARED,): false for padding."""
    linear: np.ndarray
    """(2, 2): takes small offsets in the first crop to those in the second."""
    doubts: np.ndarray
    """(SHARED, 2): the unit direction in which each label may lie off in the second crop, or 0."""
    descriptors: np.ndarray
    """(SHARED, D): the teacher's; zero where the crops are too unlike the photos that it saw."""


def crop_pair(a: Labelled, b: Labelled, patch: Patch, rng: np.random.Generator) -> CropPair:
    """Crops that differ by a random warp, however much the photos themselves differ."""
    shares = REDUCED_SHARE, TURNED_SHARE, WIDE_SHARE, OPPOSED_SHARE
    reduced, turned, wide, opposed = rng.random(4) < shares
    reduced &= not wide
    common = np.exp(rng.uniform(-0.15, 0.25)) * (REDUCED_ZOOM if reduced else 1) * np.eye(2)
    if turned:
        common = rotation(rng.uniform(-np.pi, np.pi)) @ np.diag([rng.choice([-1, 1]), 1]) @ common
    change = np.clip(rng.normal(0, 0.15), -0.32, 0.32)
    if wide:
        change = rng.uniform(*np.log(WIDE_SCALES)) / 2
        # A photo that was taken closer is no more blurred, so neither crop may be much enlarged.
        common *= np.exp(-change - rng.uniform(0, 0.15))
    factors = np.exp(change), np.exp(-change) * (-1 if opposed else 1)
    warps = [
        _random_view(centre, factor * common @ half, WIDE_TILT if wide else 1, rng)
        for centre, half, factor in zip(patch.centres, _halves(patch.linear), factors, strict=True)
    ]
    points = np.stack([_transform(*side) for side in zip(patch.points, warps, strict=True)])
    inside = ((points >= MARGIN) & (points <= SIDE - 1 - MARGIN)).all(axis=(0, 2))
    shared = rng.permutation(np.flatnonzero(inside))[:SHARED]
    valid = np.arange(SHARED) < len(shared)
    shared = np.pad(shared, (0, SHARED - len(shared)))

    slopes = [_slope(*side) for side in zip(warps, patch.centres, strict=True)]
    zooms = np.sqrt(np.abs(np.linalg.det(slopes)))
    images, cells, visible = [], [], []
    for photo, masses, warp, zoom in zip((a, b), patch.masses, warps, zooms, strict=True):
        images.append(relight(_render(photo.photo.image, warp, zoom), rng)[None])
        cells.append(_cell_targets(_transform(photo.keypoints, warp), MASS * masses))
        visible.append(_visible_cells(warp, np.array(photo.photo.image.shape[1::-1])))
    in_a, in_b = patch.sources[:, shared]
    taught = a.descriptors[in_a] * (in_a >= 0)[:, None] + b.descriptors[in_b] * (in_b >= 0)[:, None]
    return CropPair(
        images=np.stack(images),
        cells=np.stack(cells),
        visible=np.stack(visible),
        detectable=zooms > DETECTED_ZOOM,
        opposed=opposed,
        keypoints=points[:, shared].clip(MARGIN, SIDE - 1 - MARGIN),
        jitter=rng.normal(0, JITTER, (2, SHARED, 2)).astype(np.float32),
        valid=valid,
        linear=(slopes[1] @ patch.linear @ np.linalg.inv(slopes[0])).astype(np.float32),
        doubts=_unit(patch.doubts[shared] @ slopes[1].T).astype(np.float32),
        descriptors=_unit(taught) * (not (reduced or turned or opposed)),
    )


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True).clip(min=1e-6)


def _halves(linear: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Maps of both photos to one frame: halfway in shape, and near the smaller photo's scale."""
    scale = np.sqrt(np.linalg.det(linear))
    shape = linear / scale
    # The trace is not positive if one photo lies on its side, or further round.
    shape_root = square_root(shape) if np.trace(shape) > 0 else np.eye(2)
    first = shape_root * min(scale**0.75, scale**0.25)
    return first, first @ np.linalg.inv(linear)


def _random_view(
    centre: np.ndarray, linear: np.ndarray, tilting: float, rng: np.random.Generator
) -> np.ndarray:
    """A homography from the photo to a crop around `centre`, whose slope is near `linear`."""
    # People walk around things, so foreshortening is mostly horizontal.
    axis = rotation(rng.normal(0, 0.5) if rng.random() < 0.6 else rng.uniform(0, np.pi))
    tilt = np.exp(tilting * np.clip(rng.normal(0, 0.15), -0.35, 0.35))
    to_centre, view, to_crop = np.eye(3), np.eye(3), np.eye(3)
    to_centre[:2, 2] = -centre
    view[:2, :2] = (
        rotation(rng.normal(0, 0.14)) @ axis @ np.diag([tilt, 1 / tilt]) @ axis.T @ linear
    )
    view[2, :2] = rng.normal(0, 2e-4, 2).clip(-4e-4, 4e-4)
    to_crop[:2, 2] = SIDE / 2 + rng.normal(0, 8, 2)
    return to_crop @ view @ to_centre


def _slope(warp: np.ndarray, point: np.ndarray) -> np.ndarray:
    origin, *steps = _transform(point + np.eye(3, 2, -1), warp)
    return (steps - origin).T


def _transform(points: np.ndarray, warp: np.ndarray) -> np.ndarray:
    return cv2.perspectiveTransform(points[None].astype(np.float32), warp)[0]


def _render(rgb: np.ndarray, warp: np.ndarray, zoom: float) -> np.ndarray:
    """Warp at a multiple of the size and reduce, so that shrunken views do not alias."""
    times = int(np.clip(np.ceil(1 / zoom), 2, 4))
    shift, size = (times - 1) / 2, (times * SIDE, times * SIDE)
    finer = np.array([[times, 0, shift], [0, times, shift], [0, 0, 1]]) @ warp
    large = cv2.warpPerspective(rgb, finer, size, borderMode=cv2.BORDER_REPLICATE)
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
