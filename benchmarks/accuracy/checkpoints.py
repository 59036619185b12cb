"""Stereo scores of several weights files, by which to choose among them.

    python -m benchmarks.accuracy.checkpoints HELD_OUT match.weights=A extract.weights=C

HELD_OUT is the `validation` folder that training_data/rebuild.py writes. Each setting is measured
by itself, beside the shipped weights. A pose's error is noisy, so right matches are counted too.
"""

from pathlib import Path

import cyclopts
import numpy as np
import torch

from benchmarks.stereo_pairs import Job, Method, Tentative, stereo_jobs
from imc_pipeline import load_config
from imc_pipeline.geometry.epipolar import fundamental_matrix, sampson_distance
from imc_pipeline.geometry.pose import accuracies
from imc_pipeline.photos.scenes import find_scenes

RIGHT = 1.5
"""In pixels, from the true epipolar geometry."""


def measures(method: Method, job: Job) -> tuple[float, int, float]:
    """A pair's mAA@10, its right matches, and its pose error in degrees."""
    pair = Tentative(job, method.sides(job), method.match(job), method.config.verify.stereo)
    error = pair.error(pair.verified())
    confident = pair.matches.take(pair.matches.scores >= pair.settings.match_threshold)
    true = fundamental_matrix(job.truth.cameras[job.a], job.truth.cameras[job.b])
    right = sampson_distance(true, *confident.points(*pair.sides)) < RIGHT
    return accuracies(np.array([error])).mean(), right.sum(), np.degrees(max(error))


def main(data: Path, /, *settings: str, preset: str = "a2b") -> None:
    torch.set_num_threads(1)
    jobs, shipped = stereo_jobs(find_scenes(data)), Method(load_config(preset))
    for setting in ("", *settings):
        method = Method(load_config(preset, overrides=[setting])) if setting else shipped
        if method.config.extract == shipped.config.extract:
            method.features = shipped.features
        scores, right, errors = np.array([measures(method, job) for job in jobs]).T
        print(
            f"{setting or 'Shipped'}: mAA@10 {scores.mean():.3f} on {len(jobs)} pairs; geometric "
            f"means: right matches + 10 {np.exp(np.log(right + 10).mean()):.0f}, "
            f"pose error {np.exp(np.log(errors.clip(0.1, 20)).mean()):.2f} degrees",
            flush=True,
        )


if __name__ == "__main__":
    cyclopts.run(main)
