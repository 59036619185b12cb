"""Finding photos that cannot both be posed rightly, since one sees through what the other sees.

When look-alike sides are folded onto each other, what is peculiar to one side comes to stand in
the open space before the other. Heinly, Dunn and Frahm (ECCV 2014) count such conflicting
observations in the image. Here they must conflict in depth: by day and by night a wall has
different keypoints, but it stands in the same place, and so gives no conflict.
"""

import numpy as np
from scipy import sparse
from scipy.ndimage import maximum_filter, minimum_filter

from imc_pipeline.colmap.records import SparseImage, SparseModel
from imc_pipeline.sfm import options


def conflicts(model: SparseModel) -> list[tuple[str, str]]:
    """The names of each photo that sees through another's points, and of that other.

    At the edge of any object a few cells seem to conflict, among many that agree. So the cells
    that conflict must also outnumber those in which the two photos see one surface.
    """
    names, sightings, found = list(model.images), model.sightings().tocsc(), []
    for name in names:
        own = model.rows_of(name)
        before, upon = _cells_of_others(model.images[name], model.points, own, sightings)
        through = (before & ~upon).sum(axis=1)
        conflicting = (through >= options.FEWEST_CELLS) & (through > upon.sum(axis=1))
        found += [(name, names[other]) for other in np.flatnonzero(conflicting)]
    return found


def _cells_of_others(
    image: SparseImage, points: np.ndarray, own: np.ndarray, sightings: sparse.csc_array
) -> tuple[np.ndarray, np.ndarray]:
    """Two (photos, cells) masks: where each photo has points before the surface that `image`
    sees, and where it has points upon it. Points behind it are hidden, and say nothing."""
    pixels, depths = image.camera.project(points)
    inside = image.in_view(points)
    cells = np.zeros(len(points), int)
    columns, rows = (pixels[inside] * options.CELLS / max(image.size)).astype(int).T
    cells[inside] = rows * options.CELLS + columns
    own = own[inside[own]]
    nearest, farthest = np.full(options.CELLS**2, np.inf), np.zeros(options.CELLS**2)
    np.minimum.at(nearest, cells[own], depths[own])
    np.maximum.at(farthest, cells[own], depths[own])
    known = inside & (farthest[cells] > 0)
    # With its neighbours, a cell's range of depths also covers a slanted wall.
    nearest = minimum_filter(nearest.reshape(options.CELLS, options.CELLS), 3).ravel()
    farthest = maximum_filter(farthest.reshape(options.CELLS, options.CELLS), 3).ravel()
    before = known & (depths < (1 - options.DEPTH_MARGIN) * nearest[cells])
    upon = known & ~before & (depths < (1 + options.DEPTH_MARGIN) * farthest[cells])

    def by_photo(chosen: np.ndarray) -> np.ndarray:
        at = np.flatnonzero(chosen)
        ones, shape = np.ones(len(at), np.float32), (len(at), options.CELLS**2)
        in_cell = sparse.csr_array((ones, (np.arange(len(at)), cells[at])), shape=shape)
        return (sightings[:, at] @ in_cell).toarray() > 0

    return by_photo(before), by_photo(upon)
