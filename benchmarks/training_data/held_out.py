"""A posed place as a small and hard validation scene, on which to choose settings."""

import tempfile
from itertools import combinations
from pathlib import Path

import numpy as np
import pycolmap

import imc_pipeline as imc

PHOTOS, PAIRS = 20, 60
FEWEST_SHARED = 12
ANGLES = 12, 65
"""The least and most degrees between a pair's rays to the points that it shares."""


def write_scene(place: Path, out: Path) -> None:
    """Write the scene `out`, with its stereo pairs in `out/pairs.txt` too."""
    model = pycolmap.Reconstruction(place / "sparse")
    images = sorted(map(model.image, model.reg_image_ids()), key=lambda image: image.name)
    kept = [images[n] for n in np.unique(np.linspace(0, len(images) - 1, PHOTOS).astype(int))]
    pairs = [(b, a) for a, b in combinations(kept, 2) if _is_wide(model, a, b)]
    pairs = [pairs[n] for n in np.random.default_rng(0).permutation(len(pairs))[:PAIRS]]
    keys = [f"{Path(a.name).stem}-{Path(b.name).stem}" for a, b in pairs]
    for image in images:
        if image not in kept:
            model.deregister_frame(image.frame_id)
    with tempfile.TemporaryDirectory() as folder:
        model.write(folder)
        imc.make_truth(folder, place / "images", out)
    for path in (out / "set_100/new-vis-pairs").iterdir():
        path.unlink()
    np.save(out / "set_100/new-vis-pairs/keys-th-0.1.npy", keys)
    (out / "pairs.txt").write_text("".join(key.replace("-", " ") + "\n" for key in keys))


def _is_wide(model: pycolmap.Reconstruction, a: pycolmap.Image, b: pycolmap.Image) -> bool:
    in_a, in_b = ({p.point3D_id for p in image.get_observation_points2D()} for image in (a, b))
    if len(shared := in_a & in_b) < FEWEST_SHARED:
        return False
    points = np.array([model.point3D(number).xyz for number in shared])
    rays = np.stack([points - image.projection_center() for image in (a, b)])
    rays /= np.linalg.norm(rays, axis=2, keepdims=True)
    return ANGLES[0] < np.degrees(np.arccos(np.median(rays.prod(axis=0).sum(axis=1)))) < ANGLES[1]
