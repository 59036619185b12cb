"""Our shorter way through ALIKED gives what kornia's does."""

import pytest
import torch


@pytest.mark.parametrize("size", [(64, 96), (75, 101)])
@torch.inference_mode()
def test_scores_and_descriptors_equal_those_of_the_dense_map(size):
    kornia = pytest.importorskip("kornia")
    from imc_pipeline.stages.extractors.aliked_levels import Levels

    torch.manual_seed(0)
    model, image = kornia.feature.ALIKED().eval(), torch.rand(1, 3, *size)
    model.desc_head.offset_conv[2].weight *= 40  # So that samples reach beyond the image.
    model.desc_head.agg_weights -= 0.5
    last = torch.tensor(size[::-1]) - 1
    points = torch.cat([torch.rand(300, 2) * last, 0 * last[None], last[None]])

    dense, scores = model.extract_dense_map(image)
    (descriptors,), _ = model.desc_head(dense, [2 * points / last - 1])
    levels = Levels.of(model, image)
    torch.testing.assert_close(levels.scores(), scores, atol=1e-5, rtol=0)
    torch.testing.assert_close(levels.describe(points), descriptors, atol=1e-4, rtol=0)
    assert levels.describe(points[:0]).shape == (0, 128)
