"""Closing the loops that drift has left open.

The skeleton is a tree of triangles, so the two ends of a walk around a block meet only as nearly as
its errors allow. Their pair then disagrees with the model, as a look-alike's does. But the gap is a
small part of the way between them, and adjustment takes it up at no cost in error.
"""

from collections.abc import Collection
from statistics import median

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from imc_pipeline.colmap.native.adjustment import adjust, drop_outliers
from imc_pipeline.colmap.native.cameras import rays
from imc_pipeline.colmap.native.model import Model
from imc_pipeline.colmap.records import MIN_MATCHES, SparseModel
from imc_pipeline.photos.scenes import Pair
from imc_pipeline.sfm import options
from imc_pipeline.sfm.agreement import explained_shares, points_of_keypoints
from imc_pipeline.sfm.disambiguation.skeleton import ranked, skeleton
from imc_pipeline.sfm.residuals import model_error
from imc_pipeline.sfm.view_graph import ViewGraph


def with_closed_loops(model: Model, graph: ViewGraph) -> Model:
    best = graph.only(skeleton(graph.weights, options.SKELETON_NEIGHBOURS))
    explained, sparse, weights = explained_shares(model, best), model.sparse(), best.weights
    weak = options.WEAK_JOIN * median(weights.values())
    for pair in ranked(weights):
        if explained.get(pair, 1) >= options.CONTRADICTED or weights[pair] < weak:
            continue
        agreeing = [other for other in explained if explained[other] >= options.CONTRADICTED]
        gap, way = _gap(model, sparse, best, pair), _way(sparse, agreeing, pair)
        if not gap < options.MOST_DRIFT * way < np.inf:
            continue
        closed = model.rebuilt({})
        closed.tie(pair, best.pairs[pair].geometry.inliers)
        for scale in (options.LOOSE_LOSS, 1.0):
            adjust(closed, scale=scale)
        is_absorbed = model_error(closed) < options.REFUTING * model_error(model)
        drop_outliers(closed)
        if is_absorbed and (after := explained_shares(closed, best))[pair] >= options.CONFIRMED:
            model, explained, sparse = closed, after, closed.sparse()
    return model


def _gap(model: Model, sparse: SparseModel, graph: ViewGraph, pair: Pair) -> float:
    """How far the points of each photo lie from the rays of their matches in the other."""
    points, gaps = points_of_keypoints(sparse, graph), []
    for side, (photo, pixels) in enumerate(zip(pair, graph.matched_pixels(pair), strict=True)):
        lifted = points[pair[1 - side]][graph.pairs[pair].geometry.inliers[:, 1 - side]]
        pose = sparse.images[photo].camera
        local = lifted @ pose.R.T + pose.T
        along = rays(model.camera(photo), pixels) * np.linalg.norm(local, axis=1, keepdims=True)
        gaps += [gap for gap in np.linalg.norm(local - along, axis=1) if np.isfinite(gap)]
    return float(np.median(gaps)) if len(gaps) >= MIN_MATCHES else np.inf


def _way(model: SparseModel, pairs: Collection[Pair], ends: Pair) -> float:
    """The length of the shortest path between two cameras along the pairs."""
    row = {photo: number for number, photo in enumerate(model.images)}
    centres = np.array([image.camera.centre for image in model.images.values()])
    i, j = np.array([[row[a], row[b]] for a, b in pairs], np.int32).reshape(-1, 2).T
    lengths = coo_array((np.linalg.norm(centres[i] - centres[j], axis=1), (i, j)), (len(row),) * 2)
    return float(dijkstra(lengths.tocsr(), directed=False, indices=row[ends[0]])[row[ends[1]]])
