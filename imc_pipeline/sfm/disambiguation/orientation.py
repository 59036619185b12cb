"""Photos that lie turned or mirrored against the others, and so match them wrongly."""

from collections.abc import Callable, Iterator
from functools import cache

import numpy as np
from scipy.linalg import eigh

from imc_pipeline.colmap.records import MIN_MATCHES
from imc_pipeline.geometry.graphs import connected_components
from imc_pipeline.geometry.orientation import orient_points
from imc_pipeline.photos import mirrored, turned
from imc_pipeline.photos.images import read_header, read_photo
from imc_pipeline.photos.scenes import Pair, Scene
from imc_pipeline.sfm import options
from imc_pipeline.sfm.disambiguation.faults import Fault, pairs_across
from imc_pipeline.sfm.disambiguation.skeleton import skeleton, weak_joins
from imc_pipeline.sfm.view_graph import Rejection, ViewGraph

MIRRORING = (2, 4, 5, 7)
"""The EXIF orientations of photos that are stored as mirror images."""


Sift = Callable[[str], turned.ThumbnailFeatures]


def tagged_mirror_images(scene: Scene, graph: ViewGraph) -> set[str]:
    """Those that EXIF calls so, and that match photos which are not.

    A model describes the stored pixels, and no camera takes a mirror image of what others take.
    """
    found: set[str] = set()
    for component in graph.components():
        headers = {photo: read_header(scene.images[photo]) for photo in component.images}
        tagged = {photo for photo, header in headers.items() if header.orientation in MIRRORING}
        if len(tagged) < len(headers):
            found |= tagged
    return found


def mirror_images(scene: Scene, graph: ViewGraph, sift: Sift) -> set[str]:
    """The photos whose detail shows them to be mirrored against most of those that they match."""
    gain = cache(lambda pair: _gain(scene, graph, pair, sift))
    best, further = (
        skeleton(graph.weights, count)
        for count in (options.SKELETON_NEIGHBOURS, options.FURTHER_NEIGHBOURS)
    )
    if not (suspects := {photo for pair in best if gain(pair) > 0 for photo in pair}):
        return set()
    pairs = best | {pair for pair in further if not suspects.isdisjoint(pair)}
    gains = {pair: gain(pair) for pair in sorted(pairs) if gain(pair)}
    found: set[str] = set()
    for photos in connected_components(gains):
        fewer = _other_handed({pair: gains[pair] for pair in gains if pair[0] in photos})
        within = [pair for pair in gains if fewer.issuperset(pair)]
        for group in connected_components(within + [(photo, photo) for photo in fewer]):
            across = [gains[a, b] for a, b in gains if (a in group) != (b in group)]
            if sum(across) > options.MIRROR_GAIN * max(1, len(group) / 2):
                found |= group
    return found


def _gain(scene: Scene, graph: ViewGraph, pair: Pair, sift: Sift) -> float:
    """Of mirroring one photo of a pair. Their detail is compared only if SIFT leaves a doubt."""
    a, b = map(sift, pair)
    direct, (i, j) = len(a.matches(b)[0]), a.mirrored().matches(b)
    if len(i) < max(MIN_MATCHES, options.SYMMETRIC * direct):
        return -options.MIRROR_GAIN * (direct >= MIN_MATCHES)
    greys, matched = [], []
    for photo, stored in zip(pair, graph.matched_pixels(pair), strict=True):
        greys.append(turned.small_grey(read_photo(scene.images[photo]), mirrored.LONG_SIDE))
        points, size = orient_points(
            stored, graph.images[photo].camera.size, sift(photo).orientation
        )
        matched.append(points * max(greys[-1].shape) / max(size))
    flipped = a.points[i] * max(greys[0].shape), b.points[j] * max(greys[1].shape)
    return mirrored.gain_of_mirroring(greys[0], greys[1], (matched[0], matched[1]), flipped)


def _other_handed(gains: dict[Pair, float]) -> set[str]:
    """The smaller of the two groups between which the gains are positive, and within which they
    are negative, as far as can be: by the least eigenvector of the signed Laplacian."""
    photos, ends = np.unique(list(gains), return_inverse=True)
    matrix = np.zeros((len(photos), len(photos)))
    matrix[tuple(ends.reshape(-1, 2).T)] = list(gains.values())
    matrix += matrix.T
    sides = eigh(np.diag(abs(matrix).sum(axis=1)) + matrix, subset_by_index=(0, 0))[1][:, 0] > 0
    return set(min(photos[sides != sides[0]], photos[sides == sides[0]], key=len).tolist())


def turned_joins(graph: ViewGraph, sift: Sift) -> Iterator[Fault]:
    """The weak joins across which SIFT finds another roll than the matches say."""
    for join in weak_joins(graph.weights):
        groups = sorted([join.first, join.second], key=len, reverse=True)
        across = pairs_across(groups, graph.weights)
        for a, b in across[: options.PAIRS_TRIED]:
            if (roll := sift(a).roll_to(sift(b))) is not None:
                in_a, in_b = graph.matched_pixels((a, b))
                claimed = turned.roll_of(sift(a).upright(in_a), sift(b).upright(in_b))
                if min(abs(roll), float(turned.degrees_between(roll, claimed))) > turned.TURNED:
                    yield Fault(groups, across, Rejection.TURNED)
                break
