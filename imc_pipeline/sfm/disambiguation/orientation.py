"""Photos that lie turned or mirrored against the others, and so match them wrongly."""

from collections.abc import Callable, Iterator

from imc_pipeline.photos import turned
from imc_pipeline.photos.images import read_header
from imc_pipeline.photos.scenes import Scene
from imc_pipeline.sfm import options
from imc_pipeline.sfm.disambiguation.faults import Fault, pairs_across
from imc_pipeline.sfm.disambiguation.skeleton import weak_joins
from imc_pipeline.sfm.view_graph import Rejection, ViewGraph

MIRRORING = (2, 4, 5, 7)
"""The EXIF orientations of photos that are stored as mirror images."""


def mirrored_photos(scene: Scene, graph: ViewGraph) -> set[str]:
    """Those that EXIF calls so, and that match photos which are not.

    A model describes the stored pixels, and no camera takes a mirror image of what others take.
    """
    found: set[str] = set()
    for component in graph.components():
        headers = {photo: read_header(scene.images[photo]) for photo in component.images}
        tagged = {photo for photo, header in headers.items() if header.orientation in MIRRORING}
        if len(tagged) < len(headers):
            found |= tagged
    return found


def turned_joins(
    graph: ViewGraph, sift: Callable[[str], turned.ThumbnailFeatures]
) -> Iterator[Fault]:
    """The weak joins across which SIFT finds another roll than the matches say."""
    for join in weak_joins(graph.weights):
        groups = sorted([join.first, join.second], key=len, reverse=True)
        across = pairs_across(groups, graph.weights)
        for a, b in across[: options.PAIRS_TRIED]:
            if (roll := sift(a).roll_to(sift(b))) is not None:
                in_a, in_b = graph.matched_pixels((a, b))
                claimed = turned.roll_of(sift(a).upright(in_a), sift(b).upright(in_b))
                if min(abs(roll), float(turned.degrees_between(roll, claimed))) > turned.TURNED:
                    yield Fault(groups, across, Rejection.TURNED)
                break
