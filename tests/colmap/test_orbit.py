"""A video around a thing, whose pairs fit any focal length."""

import numpy as np
import pytest
from drawn_scenes import SIZE, seen, write_run

import imc_pipeline as imc
from imc_pipeline.colmap.workspace import read_model_poses
from imc_pipeline.rendering.cameras import look_at

pytestmark = pytest.mark.usefixtures("inline")


def test_an_orbit_that_the_guessed_focal_length_curls_up_is_no_fold(tmp_path):
    rng, angles = np.random.default_rng(0), np.linspace(0, 2 * np.pi, 24, endpoint=False)
    eyes = np.column_stack([4 * np.sin(angles), np.full(24, -1.5), -4 * np.cos(angles)])
    cameras = [look_at(eye, np.array([0, -0.7, 0]), 0, 240, SIZE) for eye in eyes]
    tracks = []
    for start in range(22):
        three = {f"{number:02}": cameras[number] for number in range(start, start + 3)}
        middle, pixels = cameras[start + 1], rng.uniform(0, SIZE, (250, 2))
        rays = middle.lift(pixels, np.ones(250)) - middle.centre
        points = middle.lift(pixels, np.minimum(1.5 / rays[:, 1].clip(min=1e-3), 12))
        found = {n: own + rng.normal(0, 0.3, own.shape) for n, own in seen(points, three).items()}
        inside = np.all([(own > 0) & (own < SIZE) for own in found.values()], axis=(0, 2))
        tracks.append({name: own[inside] for name, own in found.items()})
    (model,) = imc.reconstruct(*write_run(tmp_path, *tracks), cameras="one")
    assert len(model.registered) == 24 and not model.verdict.splits
    focal_length = read_model_poses(model.folder)["00.png"].camera.focal_length
    assert focal_length == pytest.approx(240, rel=0.03)
