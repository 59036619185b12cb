import numpy as np
import pytest
import torch

from imc_pipeline.geometry.affine import rotation, warp
from imc_pipeline.geometry.orientation import QUARTER_ROTATIONS, orient_image
from imc_pipeline.models.common.local_affine import fit_local_affines, nearest, neighbours_of
from imc_pipeline.models.guided_matching.epipolar_prior import EpipolarPrior
from imc_pipeline.models.view_synthesis.view_pairs import (
    SPACING,
    affine_residual,
    view_pairs_of,
)
from imc_pipeline.models.view_synthesis.warps import QUARTERS, view_matrices
from imc_pipeline.training.data.surface import sparse_surface


@pytest.mark.parametrize("view", view_matrices(wide=True, rotated=True))
def test_a_warp_takes_points_where_it_takes_their_pixels(view):
    y, x = np.indices((120, 160))
    spot = np.array([[101.3, 44.6]])
    blob = np.exp(-((x - spot[0, 0]) ** 2 + (y - spot[0, 1]) ** 2) / 50).astype(np.float32)
    image, (place,) = warp(blob, spot, view)
    centre = (np.indices(image.shape)[::-1] * image).sum(axis=(1, 2)) / image.sum()
    np.testing.assert_allclose(centre, place, atol=0.06)


def test_the_quarter_views_are_the_quarter_rotations():
    image = np.random.default_rng(0).integers(0, 255, (6, 9), np.uint8)
    for view, orientation in zip(QUARTERS, QUARTER_ROTATIONS, strict=True):
        turned = warp(image, np.zeros((0, 2)), view)[0]
        np.testing.assert_array_equal(turned, orient_image(image, orientation))


def test_each_view_pair_fits_its_own_transform_and_the_candidates_cover_every_rotation():
    views = view_matrices(wide=False, rotated=True)
    pairings = view_pairs_of(views, 2 * views)
    own = np.einsum("cij,cj->ci", pairings.residual, pairings.linear.reshape(-1, 4))
    np.testing.assert_allclose(affine_residual(own), 0, atol=1e-9)
    for degrees in range(0, 360, 5):
        left = pairings.residual[pairings.candidates] @ rotation(np.radians(degrees)).ravel()
        assert affine_residual(left).min() < SPACING / 2


@pytest.mark.parametrize("degrees", [0, 70, 180])
def test_local_affines_are_found_at_any_rotation_despite_wrong_matches(degrees):
    generator = torch.manual_seed(0)
    linear = torch.tensor(rotation(np.radians(degrees)) @ [[0.6, 0.5], [0, 1.1]]).float()
    a = 500 * torch.rand(200, 2, generator=generator)
    b = a @ linear.T
    b[:20] += 30 * torch.randn(20, 2, generator=generator)
    fit = fit_local_affines(a, b, torch.ones(200), neighbours_of(a, b, 10), "similarity")
    assert (fit.linear[20:] - linear).flatten(1).norm(dim=1).median() < 0.02
    assert fit.quality[:20, 0].mean() < 0.5 * fit.quality[20:, 0].mean()


def test_the_epipolar_prior_rejects_wrong_matches_but_not_those_off_its_only_plane():
    generator = torch.manual_seed(0)
    world = torch.rand(300, 3, generator=generator) + torch.tensor([-0.5, -0.5, 1.5])
    world[:150, 2] = 2
    moved = world + torch.tensor([0.4, 0.1, 0.2])
    a, b = world[:, :2] / world[:, 2:], moved[:, :2] / moved[:, 2:]
    b += 5e-4 * torch.randn(300, 2, generator=generator)

    def judged(anchors, shift=0.0):
        belief = EpipolarPrior.fit(a[anchors], b[anchors], torch.ones(300)[anchors])
        partners = b[150:] + torch.tensor([0, shift])
        there = belief.log_error_and_variance(a[150:], partners.T[:, None])
        torch.testing.assert_close(
            there,
            belief.reversed().log_error_and_variance(partners, a[150:].T[:, None]),
            atol=0.02,
            rtol=0,
        )
        return [part.median() for part in there]

    (right, sure), (wrong, _) = judged(slice(None)), judged(slice(None), 0.02)
    off_plane, doubt = judged(slice(150))
    assert right < 0.5 < 3 < wrong
    assert off_plane < 1
    assert doubt > sure + 2


def test_a_sparse_surface_spans_planes_but_no_steps_or_gaps():
    points = np.stack(np.meshgrid(*[np.arange(0.0, 101, 20)] * 2), axis=-1).reshape(-1, 2)
    depths = np.where(points[:, 0] < 50, 1 / (0.1 + 1e-4 * points[:, 1]), 20)
    found = sparse_surface(points, depths, 1000)(np.array([[13, 27], [50, 27], [130, 5], [101, 0]]))
    np.testing.assert_allclose(found, [1 / 0.1027, 0, 0, 20])


@pytest.mark.parametrize(("points", "dimensions"), [(700, 2), (300, 5), (3, 2)])
def test_the_nearest_points_are_exactly_the_nearest(points, dimensions):
    seed = torch.Generator().manual_seed(0)
    queries, stored = (1000 * torch.rand(n, dimensions, generator=seed) for n in (200, points))
    expected = torch.cdist(queries.double(), stored.double()).argsort(dim=1)[:, :8]
    assert nearest(queries, stored, 8).equal(expected)


@pytest.mark.parametrize("position", [1e30, -torch.inf, torch.nan])
def test_a_degenerate_prediction_still_gets_neighbours(position):
    found = nearest(torch.full((20, 2), position), torch.arange(100.0).view(50, 2), 4)
    assert all(len({*row} & {*range(50)}) == 4 for row in found.tolist())


def test_a_thorough_search_begins_with_the_candidates_of_a_quick_one():
    views = view_matrices(wide=True, rotated=False)
    pairs = view_pairs_of(views, views)
    assert pairs.fine_candidates[: len(pairs.candidates)] == pairs.candidates
    assert len(set(pairs.fine_candidates)) > 2 * len(pairs.candidates)
