"""Patches correlate under the true affine transform, and only at the true position."""

import cv2
import numpy as np
import pytest
import torch

from imc_pipeline.config.schema import MAX_KEYPOINTS
from imc_pipeline.geometry.affine import rotation
from imc_pipeline.models.common.keypoints import Keypoints
from imc_pipeline.models.guided_matching.patch_correlation import MEASURES, patch_measures
from imc_pipeline.records import Features
from imc_pipeline.rendering.textures import smooth_noise

SAME = torch.arange(30)[:, None].expand(-1, 2)


def keypoints(grey, points, enlarged=1):
    """Of a photo that is `enlarged` times the size of `grey`."""
    size, ones = tuple(enlarged * side for side in grey.shape[::-1]), np.ones((len(points), 1))
    return Keypoints.of(
        Features(enlarged * (points + 0.5) - 0.5, ones, ones[:, 0], size, grey=grey), "cpu"
    )


@pytest.mark.parametrize("angle", [0, 2.0], ids=["upright", "derotated"])
@pytest.mark.parametrize("zoom", [0.5, 1, 1.8])
def test_patches_correlate_at_the_true_position_alone(zoom, angle):
    rng = np.random.default_rng(0)
    first = (128 + 30 * smooth_noise((160, 200), 5, rng)).clip(0, 255).astype(np.uint8)
    linear = zoom * rotation(angle + 0.2) @ [[1, 0.3], [0, 0.8]]
    shift = 150 - linear @ [100, 80]
    second = cv2.warpAffine(first // 2 + 40, np.column_stack([linear, shift]), (300, 300))
    points = rng.uniform((70, 50), (130, 110), (30, 2))
    scaled = torch.tensor(rotation(-angle) @ linear * 200 / 300).float().expand(30, 2, 2)

    def correlations(offset):
        b = keypoints(second, (points + offset) @ linear.T + shift, enlarged=3).rotated(-angle)
        measures = patch_measures(keypoints(first, points), b, SAME, scaled)
        assert measures.shape == (30, MEASURES)
        return measures[:, [0, MEASURES // 2]] / 2

    assert correlations(0).min() > 0.85
    assert correlations(np.array([9, 12])).mean(dim=0).abs().max() < 0.15


def test_blank_patches_and_singular_transforms_give_finite_measures():
    blank = keypoints(np.full((40, 60), 7, np.uint8), np.zeros((30, 2)))
    measures = patch_measures(blank, blank, SAME, torch.zeros(30, 2, 2))
    assert measures.isfinite().all() and measures[:, 0].abs().max() < 1e-3


def test_every_keypoint_of_the_largest_budget_can_have_a_match():
    rng = np.random.default_rng(0)
    noise = keypoints(rng.integers(0, 256, (40, 60), np.uint8), rng.uniform(10, 30, (30, 2)))
    few, many = (
        patch_measures(noise, noise, SAME[rows % 30], 1.2 * torch.eye(2).expand(len(rows), 2, 2))
        for rows in (torch.arange(30), torch.arange(MAX_KEYPOINTS))
    )
    torch.testing.assert_close(many, few[torch.arange(MAX_KEYPOINTS) % 30], atol=1e-3, rtol=0)
