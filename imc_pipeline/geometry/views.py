"""The warped views in which keypoints are described, and the ways to pair two images' views.

A descriptor bears some 15 degrees of turn and a third in scale or tilt. Warping both images a
little, in opposite ways, undoes far larger changes: V views give V² ways to look at a pair.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np

from imc_pipeline.geometry.affine import angle_of, rotation

Array = TypeVar("Array", bound=Any)
"""An array or a tensor."""

REDUCED = 0.6
"""Most views are reduced by this, to a third of the cost. Fine detail rarely survives the changes
that they are for."""
PITCH = 0.5
"""The sine of the angle at which a walking photographer typically sees the ground."""
STRAIN = 0.05
"""What it costs to use a view, for each unit of its squared distortion."""
SPACING, FINE_SPACING = 0.4, 0.15
"""The pairings of a quick vote, and of a thorough one, differ by at least this `misfit`."""


def _ground(degrees: float) -> np.ndarray:
    """How level ground changes as the camera walks around it."""
    return np.diag([1, PITCH]) @ _turn(degrees) @ np.diag([1, 1 / PITCH])


def _wall(slope: float) -> np.ndarray:
    """A wall seen from its side, whose horizontals then rise or fall."""
    return np.array([[0.62, 0], [slope, 1]])


def _turn(degrees: float) -> np.ndarray:
    return rotation(np.radians(degrees))


WIDE = REDUCED * np.stack(
    [
        *(np.eye(2), REDUCED * np.eye(2)),
        *map(_ground, (-28, -13, 13, 28)),
        *map(_turn, (-20, 20)),
        *map(_wall, (-0.25, 0.25)),
    ]
)
"""For changes of viewpoint between upright photos."""
QUARTERS = np.stack([_turn(degrees) for degrees in (-90, 180, 90)]).round()
TURNED = np.concatenate([QUARTERS, [_turn(-30), _turn(30)]])
"""Paired with each other and the plain view, these give every twelfth of a turn."""
TURNED_WIDE = REDUCED * np.stack([_turn(degrees) for degrees in range(45, 360, 45)])
"""Paired with `WIDE`, these give changes of viewpoint between turned photos."""


def view_matrices(wide: bool, turned: bool) -> np.ndarray:
    """The (V, 2, 2) warps of an image. The first leaves it as it is."""
    groups = ((TURNED, turned), (WIDE, wide), (TURNED_WIDE, wide and turned))
    return np.concatenate([np.eye(2)[None], *(group for group, wanted in groups if wanted)])


@dataclass(frozen=True, eq=False)
class Pairings:
    """Every way to take one view of image a and one of image b, the plainest first."""

    views: np.ndarray
    """(C, 2): the view of each image."""
    linear: np.ndarray
    """(C, 2, 2): the map from a to b under which the two views look alike."""
    strain: np.ndarray
    """(C,): how much detail the two views lose, on the scale of `misfit`."""
    residual: np.ndarray
    """(C, 4, 4): takes a flattened map from a to b to what is left of it between the two views."""
    ballot: list[int]
    """A few of the pairings, which together come near to all."""
    fine_ballot: list[int]
    turning: bool
    """Whether the views allow for photos that are not upright."""


def pairings_of(views_a: np.ndarray, views_b: np.ndarray) -> Pairings:
    """Of two images' (V, 2, 2) views, each taken relative to the image's first."""
    relative = (np.round(views / views[0, 0, 0], 4) for views in (views_a, views_b))
    return _pairings(*(tuple(views.ravel().tolist()) for views in relative))


def misfit(residual: Array) -> Array:
    """How far (..., 4) flattened maps are from the identity: alike for a map and its inverse."""
    p, q, r, s = (residual[..., entry] for entry in range(4))
    return ((p - 1) ** 2 + q * q + r * r + (s - 1) ** 2) / (p * s - q * r).clip(min=1e-3)


@lru_cache(maxsize=8)
def _pairings(flat_a: tuple[float, ...], flat_b: tuple[float, ...]) -> Pairings:
    a, b = (np.reshape(flat, (-1, 2, 2)) for flat in (flat_a, flat_b))
    views = np.array(list(np.ndindex(len(a), len(b))))
    strain = STRAIN * (_distortion(a)[views[:, 0]] + _distortion(b)[views[:, 1]])
    order = np.argsort(strain, kind="stable")
    views, strain = views[order], strain[order]
    from_a, from_b = a[views[:, 0]], b[views[:, 1]]
    linear = np.linalg.inv(from_b) @ from_a
    residual = np.einsum("cij,ckl->ciljk", from_b, np.linalg.inv(from_a)).reshape(-1, 4, 4)
    ballot, fine_ballot = (_spaced(linear, residual, gap) for gap in (SPACING, FINE_SPACING))
    turning = bool(np.abs(angle_of(np.concatenate([a, b]))).max() > np.pi / 3)
    return Pairings(views, linear, strain, residual, ballot, fine_ballot, turning)


def _spaced(linear: np.ndarray, residual: np.ndarray, spacing: float) -> list[int]:
    chosen = [0]
    for number, one in enumerate(linear):
        if misfit(residual[chosen] @ one.ravel()).min() > spacing:
            chosen.append(number)
    return chosen


def _distortion(views: np.ndarray) -> np.ndarray:
    """Turning loses next to nothing, but an upright view is preferred among equals."""
    stretch = np.square(np.linalg.svd(views, compute_uv=False) - 1).sum(axis=1)
    return stretch + 0.03 * np.abs(angle_of(views))
