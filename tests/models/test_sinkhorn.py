import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from plain_networks import plain_transport

from imc_pipeline.models.common.sinkhorn import sinkhorn
from imc_pipeline.training.losses.matchers import assignment_loss


def random_scores(rows, columns, seed, scale):
    return scale * torch.randn(rows, columns, generator=torch.Generator().manual_seed(seed))


def probabilities(assignment):
    full = torch.nn.functional.pad(assignment.scores, (0, 1, 0, 1), value=float(assignment.dustbin))
    return (full + assignment.rows[:, None] + assignment.columns).exp()


@settings(derandomize=True, max_examples=30, deadline=None)
@given(st.integers(1, 30), st.integers(1, 30), st.integers(0, 99), st.floats(-2, 3))
def test_marginals(rows, columns, seed, dustbin):
    scores = random_scores(rows, columns, seed, 2)
    mass = probabilities(sinkhorn(scores, torch.tensor(dustbin), 2000, tolerance=1e-5))
    for axis, expected in ((1, [1.0] * rows + [columns]), (0, [1.0] * columns + [rows])):
        torch.testing.assert_close(mass.sum(axis), torch.tensor(expected), atol=2e-3, rtol=1e-3)


@pytest.mark.parametrize("scale", [1, 30, 300])
def test_scaling_equals_the_log_domain_even_where_exp_overflows(scale):
    scores = random_scores(60, 40, 0, scale)
    scores[:, 0] += 4 * scale  # every row wants this column
    found = probabilities(sinkhorn(scores, torch.tensor(1.0), 100))
    expected = plain_transport(scores.double(), torch.tensor(1.0), 100).exp()
    torch.testing.assert_close(found, expected.float(), atol=2e-3, rtol=2e-3)


def test_tied_keypoints_are_not_matched_twice():
    scores = torch.tensor([[9.0, 0, 0], [9, 0, 0], [0, 9, 0]])
    pairs, _ = sinkhorn(scores, torch.tensor(3.0), 50).mutual(0.1)
    assert pairs.tolist() == [[2, 1]]


def test_the_loss_has_the_gradient_of_the_likelihood_through_sinkhorn():
    scores = random_scores(6, 5, 1, 1).requires_grad_()
    true = torch.zeros(6, 5, dtype=torch.bool)
    true[[0, 2, 3], [1, 0, 4]] = True
    alone_a, alone_b = ~true.any(dim=1), ~true.any(dim=0)
    alone_a[1] = False  # Nothing is known of it.
    loss = assignment_loss(sinkhorn(scores, torch.tensor(0.5), 300), true, alone_a, alone_b)

    log = plain_transport(scores, torch.tensor(0.5), 300)
    likelihood = (
        2 * log[:-1, :-1][true].sum() + log[:-1, -1][alone_a].sum() + log[-1, :-1][alone_b].sum()
    )
    ours, theirs = (torch.autograd.grad(value, scores)[0] for value in (loss, -likelihood))
    torch.testing.assert_close(ours / ours.norm(), theirs / theirs.norm(), atol=1e-4, rtol=0)
