"""COLMAP's geometric verification of a pair."""

import pickle

import numpy as np
import pycolmap

from imc_pipeline.colmap.native.cameras import to_native
from imc_pipeline.colmap.records import ColmapImage, TwoViewGeometry

_Kind = pycolmap.TwoViewGeometryConfiguration
_REFUSED = (_Kind.UNDEFINED, _Kind.DEGENERATE, _Kind.WATERMARK)
_PLANAR = (_Kind.PLANAR, _Kind.PANORAMIC, _Kind.PLANAR_OR_PANORAMIC)


def verify_pair(a: ColmapImage, b: ColmapImage, matches: np.ndarray, seed: int) -> TwoViewGeometry:
    """What COLMAP makes of (M, 2) raw matches when it imports them."""
    pycolmap.set_random_seed(seed)
    options = pycolmap.TwoViewGeometryOptions()
    options.ransac.random_seed = seed
    found = pycolmap.estimate_two_view_geometry(
        to_native(a.camera),
        a.keypoints,
        to_native(b.camera),
        b.keypoints,
        matches.astype(np.uint32),
        options,
    )
    kind, inliers = _Kind(found.config), np.array(found.inlier_matches, np.int32).reshape(-1, 2)
    inliers = inliers[:0] if kind in _REFUSED else inliers
    return TwoViewGeometry(inliers, kind in _PLANAR, pickle.dumps(found))
