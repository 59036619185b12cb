"""Starting a model, however few or badly spaced its photos are."""

from imc_pipeline.colmap.native.incremental import Start, incremental_mapping
from imc_pipeline.colmap.native.model import Model
from imc_pipeline.sfm.view_graph import ViewGraph

USUAL = Start(demands=((100, 16), (50, 16), (50, 8), (25, 8), (25, 4)))
"""COLMAP's own demands on an initial pair, as it relaxes them."""
FORWARD = Start(
    forward=True, demands=((100, 16.0), (50, 8.0), (25, 4.0), (50, 1.0)), least_angle=0.25
)
"""Frames of a drive move straight ahead, and see most points under a few degrees."""
NO_DISTORTION = Start(USUAL.demands, distortion=False)
"""An object that fills only the middle of its photos leaves their distortion open. The estimates
then run so wild that COLMAP drops the cameras."""
TWO_PHOTOS = Start(
    forward=True, demands=((50, 8.0), (50, 4.0), (50, 1.0)), smallest=2, least_angle=0.25
)
"""No third photo vouches for the matches, so there must be more than chance gives."""


def largest_model(graph: ViewGraph, seed: int) -> Model | None:
    """From the first kind of start that registers most of the photos, or else from the best."""
    found: list[Model] = []
    for start in (USUAL, FORWARD, NO_DISTORTION, TWO_PHOTOS):
        if found and (start != FORWARD or 2 * max(map(len, found)) > len(graph.images)):
            break
        if len(graph.images) >= start.smallest:
            found += incremental_mapping(graph.database, seed, start)
    return max(found, key=len, default=None)
