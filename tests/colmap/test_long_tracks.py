"""Many photos that see the same points, which bundle adjustment solves by conjugate gradients."""

import numpy as np
import pycolmap
import pytest
from drawn_scenes import box, facing, seen, write_run

import imc_pipeline as imc
from imc_pipeline.colmap.native.adjustment import has_long_tracks
from imc_pipeline.colmap.workspace import read_sparse_model
from imc_pipeline.geometry.pose import pose_error

pytestmark = pytest.mark.usefixtures("inline")


def test_many_photos_of_one_thing_get_their_true_poses(tmp_path):
    rng = np.random.default_rng(0)
    true = {f"{n:02}": camera for n, camera in enumerate(facing(*np.linspace(-0.6, 0.6, 33)))}
    tracks = seen(box(120, -1.2, 1.2), true)
    noisy = {name: at + rng.normal(0, 0.2, at.shape) for name, at in tracks.items()}
    (model,) = imc.reconstruct(*write_run(tmp_path, noisy), cameras="one")
    assert len(model.registered) == 33 and has_long_tracks(pycolmap.Reconstruction(model.folder))
    images = read_sparse_model(model.folder).images
    found = images["00.png"].camera.pose_of(images["32.png"].camera)
    assert np.degrees(max(pose_error(found, true["00"].pose_of(true["32"])))) < 0.3
