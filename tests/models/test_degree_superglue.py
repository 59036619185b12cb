from dataclasses import replace

import numpy as np
import pytest
import torch
from torch.nn import functional as F

from imc_pipeline.models.common.keypoints import Keypoints
from imc_pipeline.models.degree import aligned_positions
from imc_pipeline.models.degree_superglue import DegreeSuperGlue, DegreeSuperGlueConfig
from imc_pipeline.models.displacement_attention.fourier import agreement, fourier_features
from imc_pipeline.models.displacement_attention.layers import (
    CrossAttention,
    DualSoftmax,
    PairLayout,
    SelfAttention,
)
from imc_pipeline.models.displacement_attention.local_degree import LocalDegree
from imc_pipeline.models.view_synthesis.selection import ViewSelection

COUNT, WIDTH = 60, 16
SAME = torch.arange(COUNT).expand(2, -1).T
"""Each keypoint matches the one of its own number."""


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


def keypoints(pixels):
    descriptors = F.normalize(torch.randn(1, len(pixels), 8), dim=2)
    return Keypoints(pixels, descriptors, torch.ones(len(pixels)), (1000, 1000), "ours")


def random_network(**changes):
    """A new network's layers add nothing to the states, and so would hide their faults."""
    model = DegreeSuperGlue(DegreeSuperGlueConfig(8, "ours", WIDTH, depth=2, **changes))
    for parameter in model.parameters():
        parameter.data += 0.05 * torch.randn_like(parameter)
    return model


@torch.no_grad()
def last_scores(model, a, b, anchors=SAME[:20]):
    *_, last = model(ViewSelection(a, b), (anchors, torch.ones(len(anchors))))
    return last.choices.scores


def test_gathering_weighs_values_by_the_probabilities_of_the_matches():
    scores, values = torch.randn(5, 7), torch.randn(12, 3)
    by_a = F.pad(scores, (0, 1)).softmax(dim=1)[:, :-1]
    by_b = F.pad(scores, (0, 0, 0, 1)).softmax(dim=0)[:-1]
    both = (by_a * by_b).sqrt()
    expected = torch.cat([both @ values[5:], both.T @ values[:5]])
    torch.testing.assert_close(DualSoftmax.of(scores).gather(values), expected)


@torch.no_grad()
def test_a_keypoint_with_a_wrong_match_is_told_its_neighbours_displacement():
    a, shift = 300 * torch.rand(COUNT, 2), torch.tensor([130.0, -40])
    b = a + shift
    b[0] += 200
    scores = 40 * torch.eye(COUNT) - 20
    layout, states = PairLayout.of(a, b, scores), torch.randn(2 * COUNT, WIDTH)
    states, own, matched = CrossAttention(WIDTH)(states, DualSoftmax.of(scores), layout)
    forward, backward = (fourier_features(sign * shift.expand(COUNT, 2)) for sign in (1, -1))
    torch.testing.assert_close(own[1:COUNT], forward[1:], atol=1e-3, rtol=0)
    torch.testing.assert_close(own[COUNT + 1 :], backward[1:], atol=1e-3, rtol=0)
    _, votes = SelfAttention(WIDTH, 2)(states, own, matched, layout)
    assert agreement(own[:1], forward[:1]).mean() < 0.3
    assert agreement(votes[:1], forward[:1]).min() > 0.97


def local_prior(a, b, log_chances):
    """What a new layer expects, if each keypoint matches that of its own number."""
    partners = torch.arange(2 * len(a)).roll(len(a))
    states, points = torch.randn(2 * len(a), WIDTH), torch.cat([a, b])
    with torch.no_grad():
        return LocalDegree(WIDTH)(states, points, (partners, log_chances.repeat(2)), len(a))[1]


def test_local_bases_place_unmatched_keypoints_on_each_of_two_surfaces():
    left, right = 300 * torch.rand(2, 200, 2) + torch.tensor([[[-350.0, 0]], [[50, 0]]])
    a = torch.cat([left, right])
    b = torch.cat([left @ a.new_tensor([[1.2, 0.1], [0, 0.9]]), 0.8 * right + 60])
    unmatched = torch.arange(len(a)) % 4 == 0
    guessed = torch.where(unmatched[:, None], 600 * torch.rand_like(b) - 300, b)
    seeks = local_prior(a, guessed, -9.0 * unmatched).coefficients[: len(a)]
    x, y = b.T
    costs = seeks @ torch.stack([torch.ones_like(x), x, y, x * x, x * y, y * y])
    assert (costs.argmin(dim=1) == torch.arange(len(a)))[unmatched].float().mean() > 0.95


def test_a_keypoints_own_match_does_not_vouch_for_itself():
    a = 300 * torch.rand(COUNT, 2)
    b = a + 20
    b[0] += 40
    scores = local_prior(a, b, torch.zeros(COUNT)).scores(COUNT).diagonal()
    assert scores[0] < 0.1 < 1 < scores[1:].median()


@pytest.mark.parametrize("count", [1, 2, 7])
def test_a_few_coinciding_keypoints_give_finite_scores(count):
    a, b = keypoints(torch.full((count, 2), 990.0)), keypoints(1000 * torch.rand(COUNT, 2))
    assert last_scores(random_network(), a, b, SAME[:0]).isfinite().all()


def test_the_likeliest_match_has_the_chance_that_both_keypoints_choose_it():
    scores = torch.tensor([[2.0, 0, -1], [3, 1, 0]])
    both = F.pad(scores, (0, 1)).softmax(1)[:, :-1] * F.pad(scores, (0, 0, 0, 1)).softmax(0)[:-1]
    partners, log_chances = DualSoftmax.of(scores).best()
    assert partners.tolist() == [2, 2, 1, 1, 1]
    torch.testing.assert_close(log_chances.exp(), torch.cat([both[:, 0], both[1]]))


def test_aligned_positions_coincide_under_an_affine_map_despite_wrong_anchors():
    a = 1000 * torch.rand(COUNT, 2)
    b = a @ torch.tensor([[0.6, 0.3], [-0.1, 0.9]]) + 50
    anchors = SAME.clone()
    anchors[:12, 1] = anchors[:12, 1].roll(1)
    in_a, in_b = aligned_positions(keypoints(a), keypoints(b), anchors, torch.ones(COUNT))
    assert (in_a - in_b).norm(dim=1).max() < 8 < 100 < (a - b).norm(dim=1).median()


@pytest.mark.parametrize(
    ("linear", "count"), [([[-1, 0], [0, 1]], COUNT), ([[-1, 0], [0, -1]], COUNT), (np.eye(2), 2)]
)
def test_positions_stay_cartesian_where_the_anchors_give_no_frame(linear, count):
    a = 1000 * torch.rand(COUNT, 2)
    b = (a - 500) @ a.new_tensor(linear) + 520
    found = aligned_positions(keypoints(a), keypoints(b), SAME[:count], torch.ones(count))
    torch.testing.assert_close(found, (a - 500, b - 500))


def test_only_the_network_with_degree_reads_the_anchors():
    a = keypoints(1000 * torch.rand(COUNT, 2))
    b = keypoints(0.7 * a.pixels)
    for basis, differs in (0, False), (5, True):
        model = random_network(basis=basis)
        change = last_scores(model, a, b) - last_scores(model, a, b, SAME[:0])
        assert (change.abs().max() > 0.01) == differs


def test_attention_reads_only_the_descriptors_that_it_was_trained_on():
    """An orthogonal map keeps every similarity, and changes the descriptors."""
    model, mixing = random_network(), torch.linalg.qr(torch.randn(8, 8)).Q
    sides = [keypoints(1000 * torch.rand(COUNT, 2)) for _ in "ab"]
    for space, differs in ("ours", True), ("another", False):
        plain = [replace(side, space=space) for side in sides]
        mixed = [replace(side, warped=side.warped @ mixing) for side in plain]
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("imc_pipeline.models.common.cpu_kernels.has_bfloat16", lambda _: False)
            change = last_scores(model, *plain) - last_scores(model, *mixed)
        assert (change.abs().max() > 0.01) == differs
