"""A sparse COLMAP model as plain files, which a process without pycolmap can train on."""

from pathlib import Path
from typing import Any

import numpy as np

from imc_pipeline.colmap.native.model import as_sparse, lens_of, posed_camera, read_model
from imc_pipeline.colmap.native.undistort import registered_photos, store_pinhole_photo
from imc_pipeline.engine.atomic import atomic_path

SHORTEST_TRACK = 3
"""A point that only two photos share may be a wrong match that lies on its epipolar line."""


def write_tracks(model: Path, images: Path, out: Path) -> None:
    """Write the file `out`, and beside it the registered photos without their lens distortion.

    For the photo with id n, the file holds its `n/K`, `n/R` and `n/T`, and the (M, 3) `n/points`
    that it sees.
    """
    reconstruction = read_model(model)
    sparse = as_sparse(reconstruction)
    sightings = np.sort(np.concatenate([[], *(one.point_ids for one in sparse.images.values())]))
    out.parent.mkdir(parents=True, exist_ok=True)
    arrays: dict[str, Any] = {}
    for name, (image, path) in registered_photos(reconstruction, images).items():
        ids = sparse.images[image.name].point_ids
        lengths = sightings.searchsorted(ids, "right") - sightings.searchsorted(ids)
        if (long := lengths >= SHORTEST_TRACK).any():
            lens = store_pinhole_photo(path, lens_of(image), out.parent, name)
            own = vars(posed_camera(image, lens)) | {"points": sparse.seen_by(image.name)[long]}
            arrays |= {f"{name}/{key}": value for key, value in own.items()}
    with atomic_path(out) as partial, partial.open("wb") as file:
        np.savez(file, **arrays)
