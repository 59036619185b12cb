"""Why a photo is in no model, and what to try."""

from collections.abc import Collection, Mapping

from imc_pipeline.colmap.records import ViewGraph
from imc_pipeline.geometry.epipolar import FEW_INLIERS
from imc_pipeline.photos.scenes import Scene

NO_KEYPOINTS = "no keypoints: blank, masked whole or unreadable"
NO_MATCHES = (
    "too few matches with any other photo; for sideways photos run with --set "
    "extract.rotation_search=true, and if pairs were chosen, choose more"
)
NO_PARALLAX = (
    "matches only from one spot or of one plane, which give no depth; add photos from further aside"
)
TOO_WEAK = "too few matches that a third photo shares; try --keypoints 8000, or --cameras one"


def causes_of(scene: Scene, graph: ViewGraph, registered: Collection[str]) -> dict[str, str]:
    """For each image that is not `registered`, the last step that it fails."""
    causes = dict.fromkeys(scene.images, NO_KEYPOINTS) | dict.fromkeys(graph.views, NO_MATCHES)
    links = {pair: link for pair, link in graph.links.items() if link.inliers >= FEW_INLIERS}
    steps = (
        (NO_PARALLAX, list(links)),
        (TOO_WEAK, [pair for pair, link in links.items() if link.has_depth]),
    )
    for cause, pairs in steps:
        causes |= {image: cause for pair in pairs for image in pair}
    return {image: cause for image, cause in causes.items() if image not in registered}


def cause_of_no_model(causes: Mapping[str, str]) -> str:
    """That of the photos that came furthest."""
    if len(causes) < 2:
        return "a model needs two photos or more"
    steps = (TOO_WEAK, NO_PARALLAX, NO_MATCHES, NO_KEYPOINTS)
    furthest = next(step for step in steps if step in causes.values())
    return f"COLMAP found no initial pair, as the photos have {furthest}"
