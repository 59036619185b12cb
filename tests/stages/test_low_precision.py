"""SuperPoint in bfloat16 and 8-bit integers, against single precision."""

import numpy as np
import pytest
import torch
from scipy.spatial import KDTree

from imc_pipeline.config.schema import ExtractConfig
from imc_pipeline.models.common.int8 import weight_levels
from imc_pipeline.models.superpoint import SuperPoint, SuperPointConfig
from imc_pipeline.models.view_synthesis.warps import WIDE
from imc_pipeline.stages.extractors import superpoint, superpoint_int8

needs_int8 = pytest.mark.skipif(weight_levels() is None, reason="needs int8 convolutions")
LIGHTS = {"plain": (1, 0), "dim": (0.08, 0), "foggy": (0.15, 190), "saturated": (3, 0)}
VIEWS = WIDE[[0, 1, 2, 6, 8]]


@pytest.fixture(params=LIGHTS)
def image(request, shots):
    gain, offset = LIGHTS[request.param]
    return (shots[0].image[60:300, 80:400] * float(gain) + offset).clip(0, 255).astype(np.uint8)


@pytest.fixture
def exact(monkeypatch):
    """A detector without int8. Until the test says otherwise, nothing uses bfloat16."""
    monkeypatch.setattr(superpoint, "has_bfloat16", lambda _: False)
    return superpoint.load(ExtractConfig(keypoints=200), "cpu", int8=False)


@needs_int8
def test_views_in_int8_agree_with_single_precision_in_any_light(image, exact):
    points = exact(image, 200).keypoints
    expected = np.array(exact.describe_views(image, points, VIEWS))
    describe = superpoint.load(ExtractConfig(), "cpu").describe_views
    found = np.array(describe(image, points, VIEWS))
    assert not np.array_equal(found, expected)
    assert (found * expected).sum(axis=2).mean(axis=1).min() > 0.995
    describe(255 - image, points, VIEWS)  # No photo leaves its calibration to the next.
    np.testing.assert_array_equal(describe(image, points, VIEWS), found)


def test_bfloat16_moves_keypoints_by_under_a_hundredth_of_a_pixel(image, exact, monkeypatch):
    if not torch.ops.mkldnn._is_mkldnn_bf16_supported():
        pytest.skip("needs bfloat16 convolutions")
    expected = exact(image, 200)
    monkeypatch.setattr(superpoint, "has_bfloat16", lambda _: True)
    found = exact(image, 200)
    distances, nearest = KDTree(expected.keypoints).query(found.keypoints)
    assert 0 < np.median(distances) < 0.01
    assert np.quantile(distances, 0.95) < 0.05
    assert np.median((found.descriptors * expected.descriptors[nearest]).sum(axis=1)) > 0.9999


@needs_int8
@pytest.mark.parametrize("context_width", [0, 16])
@pytest.mark.parametrize("lopsided", [False, True])
@torch.inference_mode()
def test_weights_for_which_8_bits_are_too_few_stay_in_floating_point(lopsided, context_width):
    torch.manual_seed(0)
    config = SuperPointConfig((8, 8, 16, 16), 16, 32, False, context_width)
    model = SuperPoint(config).eval()
    for conv in (part for part in model.modules() if isinstance(part, torch.nn.Conv2d)):
        torch.nn.init.kaiming_normal_(conv.weight)
    if lopsided:  # One channel takes all the levels, though the next layer ignores it.
        model.stages[1][0][0].weight[0] = 1e4
        model.stages[1][1][0].weight[:, 0] = 0
    views, points = [torch.rand(1, 1, 64, side) for side in (64, 96)], 63 * torch.rand(1, 50, 2)
    encoder = superpoint_int8.Int8Encoder(model, weight_levels())
    _, found = (model.describe(maps, points) for maps in encoder.encode(views, [points] * 2))
    expected = model.describe(model.encode(views[1])[1], points)
    assert torch.equal(found, expected) == lopsided
    assert (found * expected).sum(dim=-1).mean() > 0.995
