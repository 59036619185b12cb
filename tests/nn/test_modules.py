"""`imc_pipeline.nn`."""

import pytest
import torch
from stand_in_gpu import stand_in_gpu
from torch.nn import functional as F

from imc_pipeline import InputError
from imc_pipeline.models.degree import degree_coordinates
from imc_pipeline.nn import AnchorFinder, Degree

SIZES = (1000, 750), (1000, 750)
HALVES = [torch.float16, torch.bfloat16]


@pytest.fixture
def batch():
    """Two pairs of 120 keypoints, which match row by row under an affine map."""
    generator = torch.Generator().manual_seed(0)
    a = torch.rand(2, 120, 2, generator=generator) * torch.tensor(SIZES[0])
    b = a @ torch.tensor([[0.8, 0.1], [-0.1, 0.7]]) + 90
    descriptors = torch.randn(2, 120, 32, generator=generator)
    return (a, b), (descriptors, descriptors + 0.3 * torch.randn(2, 120, 32, generator=generator))


def first_five(keypoints):
    return tuple(side[:, :5].clone() for side in keypoints)


def padded(sides):
    return tuple(F.pad(side, (0, 0, 7, 0), value=torch.nan) for side in sides)


def test_the_coordinates_are_those_of_our_matcher_in_any_unit_and_with_padding(batch):
    keypoints, _ = batch
    anchors = AnchorFinder()(*batch, SIZES).anchors
    masks = tuple(side[..., 0].isfinite() for side in padded(keypoints))
    small = [tuple(side / 1000 for side in sides) for sides in (padded(keypoints), anchors)]
    a, b = Degree(8).coordinates(*small, masks)
    for pair in range(2):
        expected = degree_coordinates(*(side[pair] for side in (*keypoints, *anchors)))
        torch.testing.assert_close((a[pair, 7:], b[pair, 7:]), expected, atol=1e-4, rtol=1e-3)
    assert not a[:, :7].any()


def test_the_gradient_is_right(batch):
    keypoints = tuple(side[:1, 5:9].double().requires_grad_() for side in batch[0])
    anchors = tuple(side[:1].double().requires_grad_() for side in first_five(batch[0]))
    degree = Degree(2).double()
    assert torch.autograd.gradcheck(
        lambda *x: degree(x[:2], x[2:]), (*keypoints, *anchors), fast_mode=True
    )


@pytest.mark.parametrize("dtype", [torch.float32, *HALVES], ids=str)
def test_collinear_anchors_give_zeros_and_finite_gradients(batch, dtype):
    keypoints, anchors = batch[0], first_five(batch[0])
    anchors[0][0] = torch.arange(5.0)[:, None] * torch.tensor([128, 64])
    anchors[1][1, 1] = anchors[1][1, 0]
    given = [side.to(dtype).requires_grad_() for side in (*keypoints, *anchors)]
    degree = Degree(8).to(dtype)
    coordinates, _ = degree.coordinates(given[:2], given[2:])
    assert not coordinates[0].any() and not coordinates[1, :, :9].any() and coordinates[1].any()
    encodings = torch.cat(degree(given[:2], given[2:]))
    encodings.square().mean().backward()
    assert encodings.dtype == dtype and encodings.isfinite().all()
    assert all(own.grad.isfinite().all() for own in (*given, *degree.parameters()))


@pytest.mark.parametrize("autocast", [False, True])
@pytest.mark.parametrize("dtype", HALVES, ids=str)
def test_anchors_are_right_in_half_precision(batch, dtype, autocast):
    finder, degree = AnchorFinder(), Degree(8)
    if not autocast:
        finder, degree = finder.to(dtype), degree.to(dtype)
        batch = [tuple(side.to(dtype) for side in sides) for sides in batch]
    with torch.autocast("cpu", dtype, enabled=autocast):
        basis = finder(*batch, SIZES)
        assert torch.cat(degree(batch[0], basis.anchors)).isfinite().all()
    a, b = basis.anchors
    assert basis.found.all()
    assert (a @ torch.tensor([[0.8, 0.1], [-0.1, 0.7]]) + 90 - b).abs().max() < 5


def test_padding_is_ignored_and_a_pair_without_anchors_gets_zeros(batch):
    finder, (keypoints, descriptors) = AnchorFinder(), map(padded, batch)
    masks = tuple(side[..., 0].isfinite() for side in keypoints)
    masks[0][1] = False
    basis = finder(keypoints, descriptors, torch.tensor(SIZES)[:, None].expand(2, 2, 2), masks)
    assert basis.found.tolist() == [True, False]
    assert torch.equal(basis.anchors[1][0], finder(*batch, SIZES).anchors[1][0])
    a, b = Degree(8).coordinates(keypoints, basis.anchors, masks)
    assert a[0].any() and not a[1].any() and not b[1].any()


def test_gradients_reach_the_keypoints_and_smfnet(batch):
    finder, keypoints = AnchorFinder(), tuple(side.requires_grad_() for side in batch[0])
    basis = finder(keypoints, batch[1], SIZES)
    (basis.anchors[0].sum() + basis.confidences.log().sum()).backward()
    assert keypoints[0].grad.isfinite().all() and keypoints[0].grad.any()
    assert finder.smfnet.classify.weight.grad.any()


def test_both_run_on_another_device(batch, monkeypatch):
    finder, degree = AnchorFinder(), Degree(8)
    expected = finder(*batch, SIZES).anchors
    with stand_in_gpu(monkeypatch), torch.no_grad():
        moved = [tuple(side.to("cuda") for side in sides) for sides in batch]
        found = finder.to("cuda")(*moved, SIZES).anchors[0].cpu()
    torch.testing.assert_close(found, expected[0])
    keypoints, anchors = ([side.to("meta") for side in x] for x in (batch[0], expected))
    assert degree.to("meta")(keypoints, anchors)[0].shape == (2, 120, 8)


def test_wrong_shapes_are_named(batch):
    keypoints, anchors = batch[0], first_five(batch[0])
    with pytest.raises(InputError, match=r"\(B, N, 2\)"):
        Degree(8)([side[0] for side in keypoints], anchors)
    with pytest.raises(InputError, match=r"anchors are \(2, 4, 2\)"):
        Degree(8, anchors=4)(keypoints, anchors)
