"""Stereo scores of several weights files, by which to choose among them.

    python -m benchmarks.accuracy.checkpoints HELD_OUT match.weights=A extract.weights=C

HELD_OUT is the `validation` folder that training_data/rebuild.py writes. Each setting is measured
by itself, beside the shipped weights. A pose's error is noisy, so right matches are counted too.
A match is right if true depth or third views confirm it.
"""

from pathlib import Path

import cyclopts
import numpy as np
import torch

from benchmarks.stereo_pairs import Method, Tentative, stereo_jobs
from imc_pipeline import load_config
from imc_pipeline.evaluation.match_truth import Judgement, MatchTruth
from imc_pipeline.geometry.pose import accuracies
from imc_pipeline.photos.scenes import Scene, find_scenes


def measures(method: Method, scene: Scene) -> list[tuple[float, int, int, float]]:
    """Each pair's mAA@10, its right and its other judged matches, and its pose error in degrees."""
    settings, jobs = method.config.verify.stereo, stereo_jobs([scene])
    pairs = [Tentative(job, method.sides(job), method.match(job), settings) for job in jobs]
    keypoints, confident = {}, {}
    for pair in pairs:
        ids, matches = (pair.job.a, pair.job.b), pair.matches
        keypoints |= {image: side.keypoints for image, side in zip(ids, pair.sides, strict=True)}
        confident[ids] = matches.indices[matches.scores >= settings.match_threshold]
    truth, rows = MatchTruth(jobs[0].truth, keypoints, confident), []
    for pair, own in zip(pairs, confident.items(), strict=True):
        error, judged = pair.error(pair.verified()), truth.judge(*own)
        right, others = np.sum(judged == Judgement.RIGHT), np.sum(judged <= Judgement.DISPUTED)
        rows.append((accuracies(np.array([error])).mean(), right, others, np.degrees(max(error))))
    return rows


def main(data: Path, /, *settings: str, preset: str = "a2b") -> None:
    torch.set_num_threads(1)
    scenes, shipped = find_scenes(data), Method(load_config(preset))
    for setting in ("", *settings):
        method = Method(load_config(preset, overrides=[setting])) if setting else shipped
        if method.config.extract == shipped.config.extract:
            method.features = shipped.features
        rows = [row for scene in scenes for row in measures(method, scene)]
        scores, right, others, errors = np.array(rows).T
        print(
            f"{setting or 'Shipped'}: mAA@10 {scores.mean():.3f} on {len(rows)} pairs; "
            f"precision {right.sum() / (right + others).sum():.3f}; "
            f"geometric means: right matches + 10 {np.exp(np.log(right + 10).mean()):.0f}, "
            f"pose error {np.exp(np.log(errors.clip(0.1, 20)).mean()):.2f} degrees",
            flush=True,
        )


if __name__ == "__main__":
    cyclopts.run(main)
