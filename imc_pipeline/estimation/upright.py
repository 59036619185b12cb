"""What vanishing points say of two cameras: that horizontals are at right angles to the vertical,
which tells a focal length (Caprile and Torre 1990), and that both photos have the same vertical."""

import numpy as np

VanishingPoints = tuple[np.ndarray | None, np.ndarray | None]
"""Each image's, as `find_vanishing_points` gives them."""
NONE: VanishingPoints = None, None

OUT_OF_PLUMB, OUT_OF_SQUARE = np.radians([0.4, 0.8])
"""Buildings and lenses are not exact. These deviations add to those of the points."""


def residuals(vanishing: VanishingPoints, rotations: np.ndarray, rays: np.ndarray) -> np.ndarray:
    """(K, R) errors in standard deviations, for K pairs of cameras. R may be 0.

    The (K, 3, 3) `rotations` go from a to b, and `rays` has the (K, 2, 3, 3) inverse intrinsics.
    """
    found, verticals = [np.zeros((len(rays), 0))], []
    for points, to_rays in zip(vanishing, rays.swapaxes(0, 1), strict=True):
        if points is not None:
            units, deviations = _directions(points, to_rays)
            verticals.append((units[:, 0], deviations[:, 0]))
            both = (
                deviations[:, :1].swapaxes(-1, -2) @ units[:, 1:],
                deviations[:, 1:].swapaxes(-1, -2) @ units[:, :1],
            )
            variance = np.square(both).sum(axis=(0, 3, 4)) + OUT_OF_SQUARE**2
            found.append((units[:, :1] * units[:, 1:]).sum(axis=(2, 3)) / np.sqrt(variance))
    if len(verticals) == 2:
        (down_a, spread_a), (down_b, spread_b) = verticals
        spread = np.concatenate([rotations @ spread_a, spread_b], axis=2)
        root = np.linalg.cholesky(spread @ spread.swapaxes(-1, -2) + OUT_OF_PLUMB**2 * np.eye(3))
        found.append(np.linalg.solve(root, rotations @ down_a - down_b)[..., 0])
    return np.concatenate(found, axis=1)


def verticals_agree(vanishing: VanishingPoints, rotation: np.ndarray, rays: np.ndarray) -> float:
    """The cosine between the two verticals under one pair of cameras, or 0 if one is not known."""
    if vanishing[0] is None or vanishing[1] is None:
        return 0
    in_a, in_b = rotation @ rays[0] @ vanishing[0][0, :, 0], rays[1] @ vanishing[1][0, :, 0]
    return float(in_a @ in_b / (np.linalg.norm(in_a) * np.linalg.norm(in_b)))


def _directions(points: np.ndarray, to_rays: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The (K, V, 3, 1) unit vectors of vanishing points, and their (K, V, 3, 2) deviations."""
    rays = to_rays[:, None] @ points
    units, deviations = np.split(rays / np.linalg.norm(rays[..., :1], axis=2)[..., None], [1], 3)
    return units, deviations - units @ (units.swapaxes(-1, -2) @ deviations)
