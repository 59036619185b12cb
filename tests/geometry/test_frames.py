import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from imc_pipeline.geometry.orientation import inverse, orient_image, orient_points
from imc_pipeline.geometry.resize import fitted_size, resize_image, resize_points

sizes = st.tuples(st.integers(1, 6000), st.integers(1, 6000))
quick = settings(derandomize=True, max_examples=60, deadline=None)


@quick
@given(sizes, st.integers(0, 4000), st.floats(0, 1), st.floats(0, 1))
def test_resizing_points_round_trips(size, long_side, x, y):
    points = np.array([[x, y]]) * size - 0.5
    target = fitted_size(size, long_side)
    there = resize_points(points, size, target)
    assert np.all((there > -0.5 - 1e-9) & (there < np.array(target) - 0.5 + 1e-9))
    np.testing.assert_allclose(resize_points(there, target, size), points, atol=1e-8)


@quick
@given(st.floats(50, 100), st.floats(40, 60), st.integers(70, 300))
def test_a_resized_spot_lies_where_its_point_goes(x, y, long_side):
    ys, xs = np.mgrid[:101, :150]
    image = np.exp(-((xs - x) ** 2 + (ys - y) ** 2) / 60).astype(np.float32)
    size = fitted_size((150, 101), long_side)
    resized = resize_image(image, size)
    centroid = (np.indices(resized.shape)[::-1] * resized).sum(axis=(1, 2)) / resized.sum()
    expected = resize_points(np.array([[x, y]]), (150, 101), size)[0]
    np.testing.assert_allclose(centroid, expected, atol=0.03)


def test_small_images_are_enlarged_at_most_twice():
    assert fitted_size((300, 200), 1600) == (600, 400)
    assert fitted_size((3000, 2), 1500) == (1500, 1)
    assert fitted_size((300, 200), 0) == (300, 200)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_points_follow_their_pixels_in_every_orientation(orientation):
    image = np.arange(15).reshape(3, 5)
    points = np.argwhere(image >= 0)[:, ::-1]
    turned, size = orient_points(points, (5, 3), orientation)
    upright = orient_image(image, orientation)
    assert upright.shape[::-1] == size
    np.testing.assert_array_equal(upright[turned[:, 1], turned[:, 0]], image.ravel())
    np.testing.assert_array_equal(orient_image(upright, inverse(orientation)), image)
