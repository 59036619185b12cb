"""A pair's views, for matchers and filters that take one descriptor for each keypoint."""

import numpy as np
import torch

from imc_pipeline.models.keypoints import Keypoints
from imc_pipeline.models.viewing import Viewing
from imc_pipeline.records import Features, Matches


@torch.inference_mode()
def plain_pairs(a: Features, b: Features, anchors: Matches) -> list[tuple[Features, Features]]:
    """Upright features once for each pairing of views that suits the anchors, the best first."""
    viewing = anchored_viewing(a, b, anchors, "cpu")

    def plain(features: Features, side: Keypoints, descriptors: torch.Tensor) -> Features:
        points, vectors = side.pixels.numpy(), descriptors.numpy()
        return Features(points, vectors, features.scores, features.size, space=features.space)

    return [
        (plain(a, viewing.a, in_a), plain(b, viewing.b, in_b)) for in_a, in_b in viewing.descriptors
    ]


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
