"""Returning a model in the frame of the one before it, and with that one's ids."""

from collections.abc import Mapping, Sequence
from itertools import count

import numpy as np
from scipy.spatial.distance import pdist
from scipy.spatial.transform import Rotation

from imc_pipeline.colmap.records import ColmapImage, Posed
from imc_pipeline.geometry.similarity import Similarity
from imc_pipeline.sfm.frame import options

Poses = Mapping[str, Posed]
"""By file name."""
_MOST_COMPARED = 300


def into_frame(poses: Poses, earlier: Poses) -> Similarity | None:
    """None unless two photos are in both, and the models agree on most of those.

    The rotation comes from the cameras' own, so it is right also where they lie on one line.
    Medians ignore the photos that either model has misplaced.
    """
    shared = sorted(poses.keys() & earlier.keys())
    if len(shared := shared[:: len(shared) // _MOST_COMPARED + 1]) < 2:
        return None
    turns = Rotation.from_matrix([earlier[name].R.T @ poses[name].R for name in shared])
    angles = min(((turns * turn.inv()).magnitude() for turn in turns), key=np.median)
    source, target = (np.array([own[name].centre for name in shared]) for own in (poses, earlier))
    spans, wanted = pdist(source), pdist(target)
    long = spans >= np.median(spans)
    if np.median(angles) > options.MOST_DISAGREEMENT or not (spans[long] * wanted[long]).all():
        return None
    agreeing = angles <= options.OUTLYING * np.median(angles)
    rotation, scale = turns[agreeing].mean().as_matrix(), np.median(wanted[long] / spans[long])
    shift = np.median(target - scale * source @ rotation.T, axis=0)
    similarity = Similarity(float(scale), rotation, shift)
    misfit = np.median(similarity.distances(source, target)) / np.median(wanted[long])
    return similarity if misfit < options.MOST_DISAGREEMENT else None


def kept_ids(
    images: Sequence[ColmapImage], earlier: Poses
) -> tuple[dict[int, int], dict[int, int]]:
    """The new ids of the images and of their cameras, each by its present one.

    COLMAP continues from a model only with a database that has the same ids.
    """
    cameras: dict[int, list[str]] = {}
    for image in images:
        cameras.setdefault(image.camera.number, []).append(image.name)
    numbers = {name: posed.number for name, posed in earlier.items() if posed.number}
    lenses = {name: posed.camera.number for name, posed in earlier.items() if posed.camera}
    return _kept({image.number: [image.name] for image in images}, numbers), _kept(cameras, lenses)


def _kept(groups: Mapping[int, Sequence[str]], earlier: Mapping[str, int]) -> dict[int, int]:
    """Each group takes the `earlier` id of one of its photos, or else its own if that is free."""
    numbers: dict[int, int] = {}
    free = set(earlier.values())
    for number, names in groups.items():
        if offered := free.intersection(map(earlier.get, names)):
            numbers[number] = min(offered)
            free.remove(min(offered))
    taken = set(earlier.values())
    unused = count(max([*taken, *groups], default=0) + 1)
    return {n: numbers.get(n) or (next(unused) if n in taken else n) for n in groups}
