"""Starting a model, however few or badly spaced its photos are."""

from dataclasses import replace

from imc_pipeline.colmap.native.incremental import Start, incremental_mapping
from imc_pipeline.colmap.native.model import Model
from imc_pipeline.sfm import options
from imc_pipeline.sfm.view_graph import ViewGraph

USUAL = Start(options.USUAL_DEMANDS)
FORWARD = Start(options.FORWARD_DEMANDS, forward=True, least_angle=options.SMALL_ANGLE)
NO_DISTORTION = Start(options.USUAL_DEMANDS, distortion=False)
"""An object that fills only the middle of its photos leaves their distortion open. The estimates
then run so wild that COLMAP drops the cameras."""
TWO_PHOTOS = replace(FORWARD, demands=options.TWO_PHOTO_DEMANDS, smallest=2)


def largest_model(graph: ViewGraph, seed: int) -> Model | None:
    """From the first kind of start that registers most of the photos, or else from the best."""
    found: list[Model] = []
    for start in (USUAL, FORWARD, NO_DISTORTION, TWO_PHOTOS):
        if found and (start != FORWARD or 2 * max(map(len, found)) > len(graph.images)):
            break
        if len(graph.images) >= start.smallest:
            found += incremental_mapping(graph.database, seed, start)
    return max(found, key=len, default=None)
