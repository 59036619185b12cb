"""Every model that a collection of photos holds, however few or badly spaced they are."""

from collections.abc import Iterator

from imc_pipeline.colmap.native.incremental import Start, incremental_mapping
from imc_pipeline.colmap.native.model import Model
from imc_pipeline.sfm.view_graph import ViewGraph

USUAL = Start(demands=((100, 16), (50, 16), (50, 8), (25, 8), (25, 4)))
"""COLMAP's own demands on an initial pair, as it relaxes them."""
FORWARD = Start(forward=True, demands=((100, 16.0), (50, 8.0), (25, 4.0), (50, 1.0)))
"""Frames of a drive move straight ahead, and see most points under a few degrees."""
NO_DISTORTION = Start(USUAL.demands, distortion=False)
"""An object that fills only the middle of its photos leaves their distortion open. The estimates
then run so wild that COLMAP drops the cameras."""
TWO_PHOTOS = Start(forward=True, demands=((50, 8.0), (50, 4.0), (50, 1.0)), smallest=2)
"""No third photo vouches for the matches, so there must be more than chance gives."""


def all_models(graph: ViewGraph, seed: int) -> list[Model]:
    """The largest first. Where one leaves photos out, those may make another."""
    models = [model for component in graph.components() for model in _models_of(component, seed)]
    return sorted(models, key=len, reverse=True)


def _models_of(component: ViewGraph, seed: int) -> Iterator[Model]:
    found = (
        incremental_mapping(component.database, seed, USUAL) if len(component.images) > 2 else []
    )
    if len(component.images) > max(2, 2 * _most(found) - 1):
        found = max(found, incremental_mapping(component.database, seed, FORWARD), key=_most)
    if len(component.images) > 2 and not found:
        found = incremental_mapping(component.database, seed, NO_DISTORTION)
    left = set(component.images)
    for model in found or incremental_mapping(component.database, seed, TWO_PHOTOS):
        # COLMAP's models may overlap. One that mostly repeats a larger one adds nothing.
        if 2 * len(left.intersection(model.photos)) > len(model):
            left -= set(model.photos)
            yield model
    if len(left) < len(component.images):
        yield from all_models(component.among(left), seed)


def _most(models: list[Model]) -> int:
    return len(models[0]) if models else 0
