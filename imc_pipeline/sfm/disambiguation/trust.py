"""How far a pair is trusted: by the correspondences that it has, and by those that it lacks.

Two copies of a thing match as well as two views of it do, but their surroundings do not. So the
keypoints that the other photo should show, and that have no match, count against a pair (Zach,
Irschara and Bischof, CVPR 2008).
"""

import numpy as np
from scipy.spatial import KDTree

from imc_pipeline.colmap.records import ColmapImage
from imc_pipeline.sfm import options


def pair_weight(
    a: ColmapImage, b: ColmapImage, inliers: np.ndarray, overlap: float | None
) -> float:
    """Of a pair with (M, 2) inliers, and perhaps the matcher's probability of an `overlap`."""
    doubt = 1 / options.HIGHEST_ODDS
    odds = 1 if overlap is None else max(overlap, doubt) / (1 - overlap + doubt)
    share = min(matched_share(a, b, inliers), matched_share(b, a, inliers[:, ::-1]))
    return len(inliers) * odds * share**options.MISSING_EXPONENT


def matched_share(a: ColmapImage, b: ColmapImage, inliers: np.ndarray) -> float:
    """Of a's keypoints that the matches' affine map puts inside b, the share near a match."""
    points = np.column_stack([a.keypoints, np.ones(len(a.keypoints))])
    in_b = points @ np.linalg.lstsq(points[inliers[:, 0]], b.keypoints[inliers[:, 1]])[0]
    expected = ((in_b >= 0) & (in_b <= b.camera.size)).all(axis=1)
    expected[inliers[:, 0]] = True
    reach = options.MATCH_REACH * max(a.camera.size)
    matched = KDTree(a.keypoints[inliers[:, 0]])
    distances, _ = matched.query(a.keypoints[expected], distance_upper_bound=reach)
    return float(np.isfinite(distances).mean())
