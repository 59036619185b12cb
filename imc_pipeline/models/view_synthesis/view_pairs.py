"""Every pair of one view of each image, and the change of viewpoint that each pair undoes."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np

from imc_pipeline.geometry.affine import angle_of

Array = TypeVar("Array", bound=Any)
"""An array or a tensor."""

DISTORTION_PENALTY = 0.05
"""What it costs to use a view, for each unit of its squared distortion."""
SPACING, FINE_SPACING = 0.4, 0.15
"""The candidates of a quick search, and of a thorough one, differ by this `affine_residual`."""


@dataclass(frozen=True, eq=False)
class ViewPairs:
    """All C pairs of a view of image a and a view of image b, the least distorted first."""

    views: np.ndarray
    """(C, 2): the view of each image."""
    linear: np.ndarray
    """(C, 2, 2): the affine transform from a to b under which the two views look alike."""
    distortion_penalty: np.ndarray
    """(C,): how much detail the two views lose, on the scale of `affine_residual`."""
    residual: np.ndarray
    """(C, 4, 4): takes a flattened transform from a to b to what remains between the views."""
    candidates: list[int]
    """A few of the pairs, chosen so that every pair is close to one of them."""
    fine_candidates: list[int]
    """The same, followed by more that lie between them."""
    covers_rotation: bool
    """Whether the views allow for photos that are not upright."""


def view_pairs_of(views_a: np.ndarray, views_b: np.ndarray) -> ViewPairs:
    """The pairs of two images' (V, 2, 2) views, each taken relative to the image's first."""
    relative = (np.round(views / views[0, 0, 0], 4) for views in (views_a, views_b))
    return _view_pairs(*(tuple(views.ravel().tolist()) for views in relative))


def affine_residual(transforms: Array) -> Array:
    """How far (..., 4) flattened transforms are from the identity. An inverse is equally far."""
    p, q, r, s = (transforms[..., entry] for entry in range(4))
    return ((p - 1) ** 2 + q * q + r * r + (s - 1) ** 2) / (p * s - q * r).clip(min=1e-3)


@lru_cache(maxsize=8)
def _view_pairs(flat_a: tuple[float, ...], flat_b: tuple[float, ...]) -> ViewPairs:
    a, b = (np.reshape(flat, (-1, 2, 2)) for flat in (flat_a, flat_b))
    views = np.array(list(np.ndindex(len(a), len(b))))
    penalty = DISTORTION_PENALTY * (_distortion(a)[views[:, 0]] + _distortion(b)[views[:, 1]])
    order = np.argsort(penalty, kind="stable")
    views, penalty = views[order], penalty[order]
    from_a, from_b = a[views[:, 0]], b[views[:, 1]]
    linear = np.linalg.inv(from_b) @ from_a
    residual = np.einsum("cij,ckl->ciljk", from_b, np.linalg.inv(from_a)).reshape(-1, 4, 4)
    coarse = _spaced([0], linear, residual, SPACING)
    fine = _spaced(coarse, linear, residual, FINE_SPACING)
    rotates = bool(np.abs(angle_of(np.concatenate([a, b]))).max() > np.pi / 3)
    return ViewPairs(views, linear, penalty, residual, coarse, fine, rotates)


def _spaced(
    first: list[int], linear: np.ndarray, residual: np.ndarray, spacing: float
) -> list[int]:
    chosen = list(first)
    for number, one in enumerate(linear):
        if affine_residual(residual[chosen] @ one.ravel()).min() > spacing:
            chosen.append(number)
    return chosen


def _distortion(views: np.ndarray) -> np.ndarray:
    """Rotation loses next to nothing, but an upright view is preferred among equals."""
    stretch = np.square(np.linalg.svd(views, compute_uv=False) - 1).sum(axis=1)
    return stretch + 0.03 * np.abs(angle_of(views))
