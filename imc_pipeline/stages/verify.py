"""The verify stage: the matches that agree with one epipolar geometry, or with a homography."""

import numpy as np

from imc_pipeline.config.schema import VerifyConfig
from imc_pipeline.estimation.camera_priors import Sizes
from imc_pipeline.estimation.fundamental import fundamental_inliers
from imc_pipeline.estimation.homography import homography_inliers
from imc_pipeline.records import Features, Matches

SAME_PICTURE = 6
"""Pictures whose sides agree within this many pixels are of one size, since rotation blurs
edges."""


def verify_matches(
    a: Features, b: Features, matches: Matches, config: VerifyConfig, seed: int
) -> Matches:
    """The inliers of F."""
    if _is_rejected(matches, config):
        return matches.take(slice(0))
    sizes, corners = pictures_of(a, b)
    in_a, in_b = np.subtract(matches.points(a, b), corners[:, None])
    vanishing = a.vanishing_points, b.vanishing_points
    ranks = np.maximum(_ranks(a)[matches.indices[:, 0]], _ranks(b)[matches.indices[:, 1]])
    return matches.take(
        fundamental_inliers(in_a, in_b, matches.scores, sizes, config, seed, vanishing, ranks)
    )


def verify_by_homography(
    a: Features, b: Features, matches: Matches, config: VerifyConfig, seed: int
) -> tuple[Matches, np.ndarray | None]:
    """The inliers of a homography, and that (3, 3) map from a's pixels to b's if there is one."""
    if _is_rejected(matches, config):
        return matches.take(slice(0)), None
    inliers, homography = homography_inliers(
        *matches.points(a, b), matches.scores, (a.size, b.size), config, seed
    )
    return matches.take(inliers), homography


def pictures_of(a: Features, b: Features) -> tuple[Sizes, np.ndarray]:
    """The sizes of the pictures without any padding, and their (2, 2) top-left corners.

    The priors on a camera go by these, and not by the whole image.
    """
    sizes = a.picture or a.size, b.picture or b.size
    if (a.picture or b.picture) and np.ptp(np.sort(sizes), axis=0).max() <= SAME_PICTURE:
        sizes = sizes[0], sizes[0]
    return sizes, np.subtract((a.size, b.size), sizes) / 2


def _ranks(features: Features) -> np.ndarray:
    """For each keypoint, the number of stronger ones. Those of joined sources come in any order."""
    return np.searchsorted(np.sort(-features.scores), -features.scores)


def _is_rejected(matches: Matches, config: VerifyConfig) -> bool:
    return matches.overlap is not None and matches.overlap < config.min_overlap
