"""The A2B paper's measures of one pair's matches, before verification (its section 5.1)."""

from dataclasses import dataclass

import cv2
import numpy as np
from scipy.spatial import KDTree

from imc_pipeline.challenge.covisibility import depth_at
from imc_pipeline.evaluation.columns import Columns
from imc_pipeline.evaluation.paper.known_geometry import Planar, Posed
from imc_pipeline.geometry.epipolar import essential_matrix, symmetric_distance
from imc_pipeline.geometry.pose import FAILED_POSE, pose_error
from imc_pipeline.records import Anchors, Features, Matches

EPIPOLAR_THRESHOLD = 1e-4
"""On the sum of squared distances from the two epipolar lines, at depth 1."""
PROJECTION_PIXELS = 5
HOMOGRAPHY_PIXELS = 4
"""For a match, and for the mean error of the image's corners."""
AUC_DEGREES = (5, 10, 20)


@dataclass(frozen=True, eq=False)
class MeasuredPair:
    a: Features
    b: Features
    truth: Posed | Planar
    anchors: Anchors | None
    """None if the config turns anchors off."""
    tentative: Matches
    match_threshold: float


def measure_pair(pair: MeasuredPair) -> Columns:
    """Columns whose means over the pairs are the paper's figures."""
    matches = pair.tentative.take(pair.tentative.scores >= pair.match_threshold)
    points = [side.astype(np.float64) for side in matches.points(pair.a, pair.b)]
    columns: Columns = {"Matches": len(matches)}
    if isinstance(pair.truth, Planar):
        columns |= _projected(pair, matches, HOMOGRAPHY_PIXELS)
        error = _corner_error(points[0], points[1], pair.truth.homography, pair.a.size)
        columns["Homography"] = float(error < HOMOGRAPHY_PIXELS)
    else:
        columns["P_epi"] = _share(_right(pair, matches).sum(), len(matches))
        columns["Kept"] = _share(_right(pair, matches).sum(), _right(pair, pair.tentative).sum())
        if pair.truth.depths:
            columns |= _projected(pair, matches, PROJECTION_PIXELS)
        error = np.degrees(max(_pose_error(points[0], points[1], pair.truth)))
        # The area under the curve of recall against error is the mean of these.
        columns |= {f"AUC@{limit}": max(1 - error / limit, 0) for limit in AUC_DEGREES}
        # The paper's approximate AUC samples that curve every five degrees.
        columns["~AUC@20"] = float(np.mean(error < np.arange(5, 21, 5)))
    if pair.anchors is not None:
        columns["Top-10"] = float(_right(pair, pair.anchors.take(slice(10))).sum())
    return columns


def _right(pair: MeasuredPair, matches: Matches) -> np.ndarray:
    """Which matches the truth allows: by the homography, or by the epipolar geometry."""
    a, b = matches.points(pair.a, pair.b)
    if isinstance(truth := pair.truth, Planar):
        return np.linalg.norm(_warp(a, truth.homography) - b, axis=1) < HOMOGRAPHY_PIXELS
    essential = essential_matrix(truth.a, truth.b)
    distances = symmetric_distance(essential, truth.a.normalise(a), truth.b.normalise(b))
    return distances < EPIPOLAR_THRESHOLD


def _projected(pair: MeasuredPair, matches: Matches, pixels: float) -> Columns:
    """Precision over the matches whose true position is known; recall over the mutual nearest."""
    landed = _true_positions(pair)
    i, j = matches.indices.T
    errors = np.linalg.norm(landed[i] - pair.b.keypoints[j], axis=1)
    precision = _share((errors < pixels).sum(), np.isfinite(errors).sum())

    known = np.flatnonzero(np.isfinite(landed).all(axis=1))
    true = known[:0]
    if len(known) and len(pair.b):
        distances, nearest = KDTree(pair.b.keypoints).query(landed[known])
        back = KDTree(landed[known]).query(pair.b.keypoints[nearest])[1]
        true = known[(distances < pixels) & (back == np.arange(len(known)))]
    recall = _share(np.isin(true, i[errors < pixels]).sum(), len(true))
    return {
        "P_proj": precision,
        "R": recall,
        "F": _share(2 * precision * recall, precision + recall),
    }


def _true_positions(pair: MeasuredPair) -> np.ndarray:
    """Where each keypoint of a lies in b; NaN where its depth is unknown."""
    if isinstance(truth := pair.truth, Planar):
        return _warp(pair.a.keypoints, truth.homography)
    assert truth.depths is not None
    depths = depth_at(truth.depths[0](), pair.a.keypoints)
    landed, _ = truth.b.project(truth.a.lift(pair.a.keypoints, depths))
    return np.where(depths[:, None] > 0, landed, np.nan)


def _pose_error(a: np.ndarray, b: np.ndarray, truth: Posed) -> tuple[float, float]:
    """By OpenCV's five-point RANSAC at the paper's threshold, with known intrinsics."""
    if len(a) < 5:
        return FAILED_POSE
    a, b = truth.a.normalise(a), truth.b.normalise(b)
    essentials, inliers = cv2.findEssentialMat(a, b, np.eye(3), cv2.RANSAC, 0.99999, 0.001)
    if essentials is None or not len(essentials):
        return FAILED_POSE
    poses = [cv2.recoverPose(e, a, b, mask=inliers.copy()) for e in essentials.reshape(-1, 3, 3)]
    _, rotation, direction, _ = max(poses, key=lambda pose: pose[0])
    return pose_error((rotation, direction.ravel()), truth.a.pose_of(truth.b))


def _corner_error(a: np.ndarray, b: np.ndarray, true: np.ndarray, size: tuple[int, int]) -> float:
    found = cv2.findHomography(a, b, cv2.RANSAC, 3)[0] if len(a) >= 4 else None
    if found is None:
        return np.inf
    corners = np.array([[0, 0], [1, 0], [0, 1], [1, 1]]) * (np.array(size) - 1)
    return float(np.linalg.norm(_warp(corners, found) - _warp(corners, true), axis=1).mean())


def _warp(points: np.ndarray, homography: np.ndarray) -> np.ndarray:
    moved = points @ homography[:, :2].T + homography[:, 2]
    return moved[:, :2] / np.where(moved[:, 2:] == 0, 1e-12, moved[:, 2:])


def _share(part: float, whole: float) -> float:
    return float(part / whole) if whole else 0.0
