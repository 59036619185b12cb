"""The eight EXIF orientations, as maps between an image's stored and upright pixel frames."""

import numpy as np

_STEPS = {
    # orientation: (transpose, then flip x, flip y) takes the stored frame to the upright one
    1: (False, False, False),
    2: (False, True, False),
    3: (False, True, True),
    4: (False, False, True),
    5: (True, False, False),
    6: (True, True, False),
    7: (True, True, True),
    8: (True, False, True),
}
QUARTER_ROTATIONS = (8, 3, 6)
"""The orientations that rotate an image anticlockwise by 90, 180 and 270 degrees."""


def inverse(orientation: int) -> int:
    """The orientation that undoes this one."""
    return {6: 8, 8: 6}.get(orientation, orientation)


def orient_image(image: np.ndarray, orientation: int) -> np.ndarray:
    transpose, flip_x, flip_y = _STEPS[orientation]
    image = image.swapaxes(0, 1) if transpose else image
    if not (flip_x or flip_y):
        return np.ascontiguousarray(image)
    # A flipped axis of one pixel counts as contiguous, but torch refuses its negative stride.
    return image[:: -1 if flip_y else 1, :: -1 if flip_x else 1].copy()


def orient_points(
    points: np.ndarray, size: tuple[int, int], orientation: int
) -> tuple[np.ndarray, tuple[int, int]]:
    """Where `orient_image` takes (N, 2) points of an image of `size`, and the new size."""
    transpose, *flips = _STEPS[orientation]
    if transpose:
        points, size = points[:, ::-1], (size[1], size[0])
    return np.where(flips, np.array(size, points.dtype) - 1 - points, points), size


def upright_rotation(orientation: int) -> np.ndarray:
    """The (3, 3) map from a camera's frame to that of its upright photo."""
    turn = np.eye(3)
    turn[:2, :2] = orient_points(np.eye(2), (1, 1), orientation)[0].T
    return turn
