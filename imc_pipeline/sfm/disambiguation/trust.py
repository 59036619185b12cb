"""How far a pair is trusted: by the correspondences that it has, and by those that it lacks.

Two copies of a thing match as well as two views of it do, but their surroundings do not. So the
keypoints that the other photo should show, and that have no match, count against a pair (Zach,
Irschara and Bischof, CVPR 2008). Those that few other photos match count most, since they are what
tells the copies apart (Kataria, DeGol and Hoiem, 3DV 2020).
"""

from collections import Counter
from collections.abc import Mapping

import numpy as np
from scipy.spatial import KDTree

from imc_pipeline.colmap.records import ColmapImage
from imc_pipeline.photos.scenes import Pair
from imc_pipeline.sfm import options


def pair_weights(
    images: Mapping[str, ColmapImage],
    inliers: Mapping[Pair, np.ndarray],
    overlaps: Mapping[Pair, float],
) -> dict[Pair, float]:
    """Of pairs with (M, 2) inliers, and perhaps the matcher's probability of an overlap.

    Those count only if every pair has one.
    """
    overlaps = overlaps if inliers.keys() <= overlaps.keys() else {}
    rarity = _rarity(images, inliers)
    return {
        (a, b): pair_weight(images[a], images[b], own, overlaps.get((a, b)), rarity[a], rarity[b])
        for (a, b), own in inliers.items()
    }


def pair_weight(
    a: ColmapImage,
    b: ColmapImage,
    inliers: np.ndarray,
    overlap: float | None,
    rarity_a: np.ndarray | None = None,
    rarity_b: np.ndarray | None = None,
) -> float:
    """Without the (N,) rarities, which other pairs tell, all keypoints count alike."""
    doubt = 1 / options.HIGHEST_ODDS
    odds = 1 if overlap is None else max(overlap, doubt) / (1 - overlap + doubt)
    share = min(
        _matched_share(a, b, inliers, rarity_a), _matched_share(b, a, inliers[:, ::-1], rarity_b)
    )
    return len(inliers) * odds * share**options.MISSING_EXPONENT


def _rarity(
    images: Mapping[str, ColmapImage], inliers: Mapping[Pair, np.ndarray]
) -> dict[str, np.ndarray]:
    """For each keypoint, one over the number of pairs that match it.

    One that none matches may be noise, so it counts as little as one that all match.
    """
    counts = {photo: np.zeros(len(image.keypoints)) for photo, image in images.items()}
    for pair, indices in inliers.items():
        for photo, own in zip(pair, indices.T, strict=True):
            counts[photo][own] += 1
    pairs = Counter(photo for pair in inliers for photo in pair)
    return {photo: 1 / np.where(counts[photo], counts[photo], pairs[photo]) for photo in pairs}


def _matched_share(
    a: ColmapImage, b: ColmapImage, inliers: np.ndarray, rarity: np.ndarray | None
) -> float:
    """Of a's keypoints that the matches' affine map puts inside b, the share near a match."""
    points = np.column_stack([a.keypoints, np.ones(len(a.keypoints))])
    in_b = points @ np.linalg.lstsq(points[inliers[:, 0]], b.keypoints[inliers[:, 1]])[0]
    expected = ((in_b >= 0) & (in_b <= b.camera.size)).all(axis=1)
    expected[inliers[:, 0]] = True
    reach = options.MATCH_REACH * max(a.camera.size)
    matched = KDTree(a.keypoints[inliers[:, 0]])
    distances, _ = matched.query(a.keypoints[expected], distance_upper_bound=reach)
    counts = None if rarity is None else rarity[expected]
    return float(np.average(np.isfinite(distances), weights=counts))
