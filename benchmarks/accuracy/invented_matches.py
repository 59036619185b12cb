"""The inliers between photos whose surroundings have nothing in common.

    python -m benchmarks.accuracy.invented_matches SCENES --textures PHOTOS [--keypoints 8000]

Each stereo pair's two photos get plain skies with their own noise, and unrelated ground from
PHOTOS. An inlier in either part is invented, whatever geometry it fits.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import cv2
import cyclopts
import numpy as np

from benchmarks.stereo_pairs import Method, stereo_jobs
from imc_pipeline import load_config
from imc_pipeline.photos.images import read_photo
from imc_pipeline.photos.scenes import find_scenes
from imc_pipeline.records import Photo
from imc_pipeline.stages.verify import verify_matches

SKY, GROUND = 0.29, 0.22
"""The shares of a photo's height that are replaced."""


def with_other_surroundings(
    pixels: np.ndarray, ground: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """(H, W, 3) `pixels` under a grey sky, and above the lowest part of the photo `ground`."""
    (height, width), pixels = pixels.shape[:2], pixels.copy()
    top, bottom = round(SKY * height), round(GROUND * height)
    shade = np.linspace(205, 235, top)[:, None, None]
    pixels[:top] = (shade + rng.normal(0, 1.5, (top, width, 3))).round()
    pixels[-bottom:] = cv2.resize(ground, (width, height), interpolation=cv2.INTER_AREA)[-bottom:]
    return pixels


def count_inliers(method: Method, photos: Sequence[np.ndarray]) -> tuple[int, int]:
    """The stereo inliers of two such photos that lie in their surroundings, and the others."""
    sides = [method.stages.extract(Photo(pixels)) for pixels in photos]
    inliers = verify_matches(*sides, method.stages.match(*sides)[1], method.config.verify.stereo, 0)
    invented = np.zeros(len(inliers), bool)
    for points, pixels in zip(inliers.points(*sides), photos, strict=True):
        rows, height = points[:, 1].round(), len(pixels)
        invented |= (rows < round(SKY * height)) | (rows >= height - round(GROUND * height))
    return int(invented.sum()), int((~invented).sum())


def main(
    data: Path,
    /,
    textures: Path,
    preset: str = "a2b",
    settings: Annotated[tuple[str, ...], cyclopts.Parameter("--set")] = (),
    keypoints: int = 2048,
    pairs: int = 2,
) -> None:
    """`pairs` is the number of pairs from each scene."""
    method, rng = Method(load_config(preset, None, settings, keypoints)), np.random.default_rng(0)
    grounds = [path for scene in find_scenes(textures) for path in scene.images.values()]
    counts = []
    for scene in find_scenes(data):
        jobs = stereo_jobs([scene])
        for job in (jobs[n] for n in rng.permutation(len(jobs))[:pairs]):
            chosen = rng.choice(len(grounds), 2, replace=False)
            photos = [
                with_other_surroundings(
                    read_photo(scene.images[image]).pixels, read_photo(grounds[n]).pixels, rng
                )
                for image, n in zip((job.a, job.b), chosen, strict=True)
            ]
            counts.append(count_inliers(method, photos))
            print(f"{scene.name} {job.a} {job.b}: {counts[-1][0]} invented, {counts[-1][1]} others")
    invented, others = np.sum(counts, axis=0)
    print(f"Invented: {invented} of {invented + others}, {invented / (invented + others):.2%}")


if __name__ == "__main__":
    cyclopts.run(main)
