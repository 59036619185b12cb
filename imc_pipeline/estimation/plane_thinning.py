"""Thinning the inliers on a dominant plane, for the benchmark's COLMAP.

That mapper starts from the pair with the most matches among those that seem to have a wide
baseline. It judges this under guessed focal lengths, which can mistake the rotation of a wide lens
for parallax, or take the wrong one of a plane's two poses. The whole bag is then lost. Pairs that
one homography explains are prone to both, and a large budget gives them the most matches.
"""

import numpy as np

from imc_pipeline.estimation.plane_and_parallax import majority_plane

ON_PLANE = 4.0
"""In pixels, as in COLMAP's own test for a plane."""
FEWEST_KEPT = 500
"""The plane keeps so many matches in any case. With fewer, façades without relief lose accuracy."""
CELLS = 16
"""The kept matches are spread over a grid with so many cells along the plane's longer side."""


def thinned_plane(a: np.ndarray, b: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    """A mask of the (M, 2) inliers, with no more of them on one plane than off it.

    Each cell keeps those with the lowest (M,) `ranks` of their keypoints. A photo's other pairs
    then keep the same keypoints, so that their tracks stay long.
    """
    kept = np.ones(len(a), bool)
    if len(a) <= FEWEST_KEPT or (plane := majority_plane(a, b)) is None:
        return kept
    on_plane = np.flatnonzero(plane[1] < ON_PLANE)
    if len(on_plane) <= (count := max(len(a) - len(on_plane), FEWEST_KEPT)):
        return kept
    on_plane = on_plane[np.argsort(ranks[on_plane], kind="stable")]
    offsets = a[on_plane] - a[on_plane].min(axis=0)
    cells = (offsets * CELLS // (offsets.max() + 1)) @ (1, CELLS)
    by_cell = np.argsort(cells, kind="stable")
    turns = np.empty_like(by_cell)
    turns[by_cell] = np.arange(len(cells)) - np.searchsorted(cells[by_cell], cells[by_cell])
    kept[on_plane[np.argsort(turns, kind="stable")[count:]]] = False
    return kept
