"""What a first model says of the pairs that are still worth matching."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from imc_pipeline.colmap.records import MIN_MATCHES, SparseModel
from imc_pipeline.photos.scenes import Pair
from imc_pipeline.sfm import options


@dataclass(frozen=True)
class Suggestions:
    models: list[frozenset[str]] = field(default_factory=list)
    """The photos of each, the largest first."""
    overlapping: set[Pair] = field(default_factory=set)
    """Photos that should see the same points and share none, as at the two ends of a loop."""

    @classmethod
    def of(cls, models: Sequence[SparseModel]) -> Self:
        photos = sorted((frozenset(model.images) for model in models), key=len, reverse=True)
        return cls(photos, {pair for model in models for pair in _overlapping(model)})


def _overlapping(model: SparseModel) -> Iterator[Pair]:
    """Each photo with the other of whose points it should see the most, from much the same side."""
    photos, sightings = list(model.images), model.sightings()
    centres = np.array([image.camera.centre for image in model.images.values()])
    towards = np.zeros_like(model.points)
    for photo, centre in zip(photos, centres, strict=True):
        towards[model.rows_of(photo)] += _unit(centre - model.seen_by(photo))
    towards, shared = _unit(towards), (sightings @ sightings.T).toarray()
    for row, (photo, image) in enumerate(model.images.items()):
        cosines = (towards * _unit(centres[row] - model.points)).sum(axis=1)
        is_seen = image.in_view(model.points) & (cosines > np.cos(options.SAME_SIDE))
        shares = sightings @ is_seen / shared.diagonal().clip(min=1) * (shared[row] < MIN_MATCHES)
        if shares.max() > options.LIKELY_OVERLAP and (other := photos[shares.argmax()]) != photo:
            yield max(photo, other), min(photo, other)


def _unit(vectors: np.ndarray) -> np.ndarray:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=1, keepdims=True).clip(min=1e-12))
