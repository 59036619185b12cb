"""Finding a large thing that moves between the photos.

Part of a van always fits some epipolar geometry together with the street, so both pass as inliers,
and the poses then suit neither. But the van's matches move as one body, and a geometry for each
fits far better than one for both (Torr, 1998).
"""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from imc_pipeline.colmap.records import MIN_MATCHES
from imc_pipeline.sfm import options
from imc_pipeline.sfm.disambiguation.skeleton import skeleton
from imc_pipeline.sfm.residuals import uncalibrated_errors
from imc_pipeline.sfm.view_graph import ViewGraph


def moving_keypoints(graph: ViewGraph) -> dict[str, np.ndarray]:
    """The (N,) mask of the keypoints on such a thing, for each photo that has any.

    The best pairs vote on their keypoints. Other pairs, which may hold more of the thing or
    nothing else, then follow those votes.
    """
    votes = {photo: np.zeros(len(image.keypoints)) for photo, image in graph.images.items()}
    for pair in skeleton(graph.weights, options.SKELETON_NEIGHBOURS):
        a, b = graph.matched_pixels(pair)
        for body in (body for body in _bodies(a, b) if _moves_alone(a, b, body)):
            for photo, indices in zip(pair, graph.pairs[pair].geometry.inliers.T, strict=True):
                votes[photo][indices] += np.where(body, 1, -1)
    masks = {photo: own > 0 for photo, own in votes.items()}
    for (first, second), verified in graph.pairs.items():
        i, j = verified.geometry.inliers.T
        signs = np.sign(votes[first][i] + votes[second][j])
        for body in _bodies(*graph.matched_pixels((first, second))) if signs.any() else ():
            if signs[body].sum() > options.MAJORITY * max(np.abs(signs[body]).sum(), MIN_MATCHES):
                masks[first][i[body]] = masks[second][j[body]] = True
    return {photo: mask for photo, mask in masks.items() if mask.any()}


def is_flat_thing(graph: ViewGraph) -> bool:
    """Whether the pairs show one plane, and match little else of what their photos show.

    The side of a van or a poster that is carried about gives such pairs, and wrong poses.
    """
    if not all(pair.geometry.is_planar for pair in graph.pairs.values()):
        return False
    matched: dict[str, list[np.ndarray]] = {}
    for pair in graph.pairs:
        for photo, pixels in zip(pair, graph.matched_pixels(pair), strict=True):
            matched.setdefault(photo, []).append(pixels)
    shares = []
    for photo, own in matched.items():
        distances = KDTree(np.vstack(own)).query(graph.images[photo].keypoints)[0]
        shares.append(
            np.mean(distances < options.MATCH_REACH * max(graph.images[photo].camera.size))
        )
    return bool(shares) and bool(np.median(shares) < options.CONTRADICTED)


def _bodies(a: np.ndarray, b: np.ndarray) -> Iterator[np.ndarray]:
    """The (M,) masks of the large groups of (M, 2) matches that move as their neighbours do."""
    if len(a) < options.FEWEST_POINTS or not _area(a) * _area(b):
        return
    steps = b * np.sqrt(_area(a) / _area(b)) - a
    distances, neighbours = KDTree(a).query(a, options.NEIGHBOURS + 1)
    changes = np.linalg.norm(steps[neighbours] - steps[:, None], axis=2)
    match, rank = np.nonzero(changes < options.ONE_SURFACE * (distances + options.MOST_ERROR))
    links = coo_array((np.ones(len(match)), (match, neighbours[match, rank])), (len(a),) * 2)
    labels = connected_components(links, directed=False)[1]
    for label in np.flatnonzero(np.bincount(labels) >= options.FEWEST_POINTS):
        yield labels == label


def _moves_alone(a: np.ndarray, b: np.ndarray, body: np.ndarray) -> bool:
    """Of two things that move against each other, the wider is taken for the scene."""
    if (~body).sum() < options.FEWEST_POINTS or _area(a[body]) >= _area(a[~body]):
        return False
    apart = np.concatenate([uncalibrated_errors(a[part], b[part]) for part in (body, ~body)])
    noise = max(np.median(apart), options.LEAST_MEDIAN)
    return bool(np.median(uncalibrated_errors(a, b)) > options.TWO_MOTIONS * noise)


def _area(pixels: np.ndarray) -> float:
    """Proportional to that over which (N, 2) pixels spread."""
    return float(np.sqrt(abs(np.linalg.det(np.cov(pixels.T)))))
