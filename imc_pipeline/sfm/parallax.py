"""Whether a pair's matches show depth, or only a camera that turned on the spot.

COLMAP's test is a homography, which a plane passes too. It lets a panorama through, and then bends
the focal lengths until the rotation looks like a baseline.
"""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from imc_pipeline.colmap.native.cameras import rays
from imc_pipeline.photos.scenes import Pair
from imc_pipeline.sfm import options
from imc_pipeline.sfm.verdict.causes import Cause
from imc_pipeline.sfm.view_graph import ViewGraph


def lack_of_depth(graph: ViewGraph, pairs: Sequence[Pair]) -> Cause | None:
    """Why the pairs of a model show no depth, if none does.

    A step along a plane looks like a turn through a very long lens, so the two are told apart only
    where a usual lens explains the turn.
    """
    if any(_shows_depth(graph, pair, options.GUESSED_FOCAL_SLACK) for pair in pairs):
        return None
    may_be_flat = any(_shows_depth(graph, pair, options.USUAL_FOCAL_SLACK) for pair in pairs)
    return Cause.NO_PARALLAX if may_be_flat else Cause.ONLY_TURNED


def _shows_depth(graph: ViewGraph, pair: Pair, slack: float) -> bool:
    """By the matches and the cameras' first guesses, which no model has bent."""
    cameras = [graph.images[photo].camera for photo in pair]
    a, b = (one[:, :2] / one[:, 2:] for one in map(rays, cameras, graph.matched_pixels(pair)))
    known = all(camera.has_prior and not camera.is_fisheye for camera in cameras)
    slack = options.KNOWN_FOCAL_SLACK if known else slack
    return has_parallax(np.nan_to_num(a), np.nan_to_num(b), slack)


def has_parallax(a: np.ndarray, b: np.ndarray, focal_slack: float) -> bool:
    """Whether no rotation explains (M, 2) matches, which lie on the plane at depth 1.

    The focal lengths that put them there may each be wrong by the factor `focal_slack`.
    """
    a, b = (points[:: len(points) // options.POINTS_A_PHOTO + 1] for points in (a, b))

    def errors(unknowns: np.ndarray) -> np.ndarray:
        (zoom_a, zoom_b), radial = np.exp(unknowns[3:5]), unknowns[5]
        turned = Rotation.from_rotvec(unknowns[:3]).apply(_rays(a, zoom_a, radial))
        return (
            (turned - _rays(b, zoom_b, radial)).ravel()
            * np.sqrt(zoom_a * zoom_b)
            / options.LEAST_PARALLAX
        )

    start = Rotation.align_vectors(_rays(b, 1, 0), _rays(a, 1, 0))[0].as_rotvec()
    limits = np.array([np.inf] * 3 + [np.log(focal_slack)] * 2 + [options.MOST_DISTORTION])
    fit = least_squares(errors, [*start, 0, 0, 0], bounds=(-limits, limits), loss="soft_l1")
    return bool(np.mean(np.linalg.norm(fit.fun.reshape(-1, 3), axis=1) > 1) >= options.NEAR_SHARE)


def _rays(points: np.ndarray, zoom: float, radial: float) -> np.ndarray:
    plane = points * (1 + radial * np.square(points).sum(axis=1, keepdims=True)) / zoom
    rays = np.column_stack([plane, np.ones(len(plane))])
    return rays / np.linalg.norm(rays, axis=1, keepdims=True)
