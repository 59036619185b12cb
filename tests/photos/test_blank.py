"""Keypoints need structure to stand on, however faint the photo is."""

import cv2
import numpy as np
import pytest

from imc_pipeline.photos.blank import on_nothing

CORNERS = np.array([(x, y) for x in range(20, 150, 16) for y in range(116, 190, 16)]) - 0.5
IN_THE_SKY = np.array([(x, y) for x in range(12, 150, 7) for y in range(12, 80, 7)], float)


def photo(contrast, level, noise, quality):
    """A chequered wall under a smoothly shaded sky."""
    y, x = np.mgrid[:200, :160]
    wall = ((x - 4) // 16 + (y - 4) // 16) % 2 - 0.5
    grey = level + contrast * np.where(y < 100, y / 400, cv2.GaussianBlur(wall, (0, 0), 1))
    grey += np.random.default_rng(0).normal(0, noise, grey.shape)
    _, stored = cv2.imencode(
        ".jpg", grey.round().astype(np.uint8), [cv2.IMWRITE_JPEG_QUALITY, quality]
    )
    return cv2.imdecode(stored, cv2.IMREAD_COLOR)


@pytest.mark.parametrize(
    "look",
    [
        (120, 128, 0, 100),
        (120, 128, 1.5, 90),
        (120, 128, 6, 100),
        (6, 10, 0.7, 100),
        (8, 200, 1, 100),
    ],
    ids=["clean", "compressed", "grainy", "dim", "foggy"],
)
def test_corners_stay_and_points_in_the_sky_go(look):
    assert not on_nothing(photo(*look), CORNERS).any()
    assert on_nothing(photo(*look), IN_THE_SKY).mean() > 0.9


def test_a_fine_strong_texture_is_not_noise():
    speckle = np.random.default_rng(0).integers(0, 256, (200, 160, 1), np.uint8).repeat(3, axis=2)
    assert not on_nothing(speckle, IN_THE_SKY).any()
