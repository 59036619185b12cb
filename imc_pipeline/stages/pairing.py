"""A pair's views, for matchers and filters that take one descriptor for each keypoint."""

from dataclasses import replace

import numpy as np
import torch

from imc_pipeline.models.keypoints import Keypoints
from imc_pipeline.models.viewing import Viewing
from imc_pipeline.records import Features, Matches

PASSES = 2
"""Such a matcher runs at most so often on a pair."""


def plain_pairs(a: Features, b: Features, anchors: Matches) -> list[tuple[Features, Features]]:
    """Upright features in the plain views, and in the pairing that best suits the anchors.

    Anchors can be wrong, so the plain views are left out only where the photos are turned.
    """
    with torch.inference_mode():
        viewing = anchored_viewing(a, b, anchors, "cpu")
    wanted = viewing.chosen if viewing.b.angle else dict.fromkeys([0, *viewing.chosen])
    views = viewing.pairings.views[list(wanted)[:PASSES]]
    return [(_in_view(a, of_a), _in_view(b, of_b)) for of_a, of_b in views]


def _in_view(features: Features, view: int) -> Features:
    """As if found in that warped copy: a matcher weighs places against looks, so both change."""
    assert features.views is not None and features.warped is not None
    if view == 0:
        return replace(features, turned=None, views=None, warped=None)
    linear, size = features.views[view] @ np.linalg.inv(features.views[0]), np.array(features.size)
    extent = (np.abs(linear) @ size).round().astype(int)
    points = (features.keypoints - (size - 1) / 2) @ linear.T + (extent - 1) / 2
    return Features(
        points.astype(np.float32),
        features.warped[view].astype(np.float32),
        features.scores,
        tuple(extent.tolist()),
        space=features.space,
    )


def anchored_viewing(
    a: Features, b: Features, anchors: Matches, device: torch.device | str
) -> Viewing:
    sides = Keypoints.of(a, device), Keypoints.of(b, device)
    return Viewing.anchored(*sides, *as_tensors(anchors, device))


def as_tensors(matches: Matches, device: torch.device | str) -> tuple[torch.Tensor, torch.Tensor]:
    pairs = torch.tensor(matches.indices, dtype=torch.long, device=device)
    return pairs, torch.tensor(matches.scores, device=device)


def from_tensors(pairs: torch.Tensor, scores: torch.Tensor) -> tuple[np.ndarray, np.ndarray]:
    """The indices and scores of `Matches`, fetched from the device at once."""
    table = torch.column_stack([pairs, scores]).cpu().numpy()
    return table[:, :2].astype(np.int32), table[:, 2].copy()
