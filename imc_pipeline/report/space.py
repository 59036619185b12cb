"""Cameras and points for the page's 3D view, whose y axis points down.

A space holds `points`, and `groups` of cameras. Each group has a `style`, which `viewer.js` knows,
and for each camera a name and five corners.
"""

from collections.abc import Mapping

import numpy as np

from imc_pipeline.evaluation.benchmark.scores import BagScore
from imc_pipeline.geometry.camera import Camera
from imc_pipeline.geometry.orientation import upright_rotation
from imc_pipeline.geometry.pose import nearest_rotation

MOST_POINTS = 15_000
"""A browser still turns so many smoothly."""
_PYRAMID = np.array([[0, 0, 0], [-4, -3, 8], [4, -3, 8], [4, 3, 8], [-4, 3, 8]]) / 8
_SPAN = 1000
"""Positions are whole numbers, with most of the scene within this distance of its middle."""

Cameras = Mapping[str, Camera]


def bag_space(bag: BagScore, true: Cameras) -> dict[str, list]:
    """A bag's model, aligned with its true cameras."""
    found = bag.cameras
    # The rotation comes from the cameras' own, which works also where their centres are in line.
    rotation = nearest_rotation(np.sum([true[name].R.T @ found[name].R for name in found], axis=0))
    source, target = (np.array([side[name].centre for name in found]) for side in (found, true))
    scale = np.sqrt(target.var(axis=0).sum() / max(source.var(axis=0).sum(), 1e-12))

    def aligned(points: np.ndarray) -> np.ndarray:
        return scale * (points - source.mean(axis=0)) @ rotation.T + target.mean(axis=0)

    def moved(camera: Camera) -> Camera:
        turned = camera.R @ rotation.T
        return Camera(camera.K, turned, -turned @ aligned(camera.centre))

    groups = {
        "true": {name: true[name] for name in bag.images},
        "found": {name: moved(camera) for name, camera in found.items()},
    }
    return space_of(groups, aligned(np.zeros((0, 3)) if bag.cloud is None else bag.cloud), {})


def space_of(
    groups: Mapping[str, Cameras], cloud: np.ndarray, orientations: Mapping[str, int]
) -> dict[str, list]:
    """Cameras by their style, and (P, 3) points, as the mean camera sees them when held upright.

    `orientations` are the photos' in EXIF, where these are known.
    """
    cameras = [named for group in groups.values() for named in group.items()]
    centres = np.array([camera.centre for _, camera in cameras])
    cloud = cloud[:: len(cloud) // MOST_POINTS + 1]
    # Medians and percentiles, so that one camera far off does not shrink the rest to a dot.
    middle = (np.median(centres, axis=0) + np.median(cloud if len(cloud) else centres, axis=0)) / 2
    to_cameras, to_points = (np.linalg.norm(at - middle, axis=1) for at in (centres, cloud))
    reach = max(np.percentile(to_cameras, 95), np.percentile([0, *to_points], 70), 1e-9)
    upright = [upright_rotation(orientations.get(name, 1)) @ camera.R for name, camera in cameras]
    view = nearest_rotation(np.sum(upright, axis=0))

    def shown(points: np.ndarray) -> list:
        return ((points - middle) @ view.T * (_SPAN / reach)).round().astype(int).tolist()

    pyramid = 0.06 * reach * _PYRAMID
    return {
        "points": shown(cloud[to_points < 3 * reach]),
        "groups": [
            {
                "style": style,
                "cameras": {name: shown(c.centre + pyramid @ c.R) for name, c in group.items()},
            }
            for style, group in groups.items()
        ],
    }
