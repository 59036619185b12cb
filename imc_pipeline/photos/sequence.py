"""Pairs of photos that follow each other, as a video's frames do."""

import re
from pathlib import Path

from imc_pipeline.photos.scenes import Pair, Scene


def pairs_in_sequence(scene: Scene, count: int) -> set[Pair]:
    """Each photo with the `count` after it, by file name: frame9 comes before frame10.

    Equal names in different folders are one moment of a rig, and so lie together.
    """
    ids = sorted(scene.images, key=lambda image: (_natural(scene.images[image]), image))
    return {
        (max(a, b), min(a, b))
        for position, a in enumerate(ids, 1)
        for b in ids[position : position + count]
    }


def _natural(path: Path) -> list[int | str]:
    parts = re.split(r"([0-9]+)", path.stem.casefold())
    return [int(part) if number % 2 else part for number, part in enumerate(parts)]
