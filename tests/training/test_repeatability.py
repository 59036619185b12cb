import torch

from imc_pipeline.training.losses.repeatability import repeatability_loss

SIDE = 96
STEPS = torch.arange(12, SIDE - 12, 16)
POINTS = torch.cartesian_prod(STEPS, STEPS)


def loss(peaks, labels, linear):
    heat = torch.full((2, SIDE, SIDE), 1e-6)
    for side, (x, y) in zip(heat, (POINTS.T, peaks.T), strict=True):
        side[y, x] = 0.5
    visible, valid = torch.ones(2, SIDE // 8, SIDE // 8), torch.ones(1, len(POINTS), dtype=bool)
    keypoints = torch.stack([POINTS, labels]).float()
    return repeatability_loss(heat, visible, keypoints, valid, torch.tensor([linear]))


def test_peaks_must_lie_where_the_labels_carry_them():
    turned, turn = torch.stack([SIDE - POINTS[:, 1], POINTS[:, 0] + 3], 1), [[0.0, -1], [1, 0]]
    same, near, other = (loss(turned + miss, turned, turn) for miss in (0, 1, 5))
    assert same < 0.1 < near < 1 < other
    # The labels make up for what the affine map leaves out.
    assert loss(turned + 5, turned + 5, turn) < 0.1
