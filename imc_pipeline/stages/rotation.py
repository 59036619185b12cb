"""Rotation search: turning a pair's images by quarters until they are the same way up."""

from dataclasses import replace

import numpy as np

from imc_pipeline.geometry.orientation import QUARTER_TURNS, orient_points
from imc_pipeline.records import Features

SAMPLE = 512
"""The strongest keypoints, on which the turns are compared."""
AS_STORED_BONUS = 1.1
"""Most photos are upright, so each image that is left alone counts in a choice's favour."""


def same_way_up(a: Features, b: Features) -> tuple[Features, Features]:
    """Both images' features as a matcher wants them. The keypoints keep their order."""
    turns_a, turns_b = _turns(a.upright()), _turns(b.upright())
    if min(len(turns_a), len(turns_b)) == 1 or min(len(a), len(b)) < 2:
        return turns_a[0], turns_b[0]
    fits = np.array([[_distinct_matches(x, y) for y in turns_b] for x in turns_a])
    # Four choices share each relative turn, so their sum tells that turn reliably.
    first = np.arange(4)
    offset = max(range(4), key=lambda offset: fits[first, (first + offset) % 4].sum())
    fits[0] *= AS_STORED_BONUS
    fits[:, 0] *= AS_STORED_BONUS
    best = int(fits[first, (first + offset) % 4].argmax())
    return turns_a[best], turns_b[(best + offset) % 4]


def _turns(features: Features) -> list[Features]:
    turns = [replace(features, turned=None)]
    if features.turned is not None:
        for number, orientation in enumerate(QUARTER_TURNS):
            keypoints, size = orient_points(features.keypoints, features.size, orientation)
            descriptors = features.turned[:, number].astype(np.float32)
            turns.append(replace(turns[0], keypoints=keypoints, descriptors=descriptors, size=size))
    return turns


def _distinct_matches(a: Features, b: Features) -> float:
    """A soft count of the mutual nearest neighbours that pass a ratio test."""
    distances = (1 - a.descriptors[:SAMPLE] @ b.descriptors[:SAMPLE].T).clip(min=1e-6)
    rows, best = np.arange(len(distances)), distances.argmin(axis=1)
    nearest = distances[rows, best]
    mutual = nearest == distances.min(axis=0)[best]
    distances[rows, best] = np.inf
    return float(np.square(1 - nearest / distances.min(axis=1))[mutual].sum())
