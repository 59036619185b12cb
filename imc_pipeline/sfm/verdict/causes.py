"""Why a photo is in no model, and what to try."""

from collections.abc import Collection, Mapping
from enum import StrEnum

from imc_pipeline.geometry.epipolar import FEW_INLIERS
from imc_pipeline.photos.scenes import Scene
from imc_pipeline.photos.turned import CURE
from imc_pipeline.sfm.view_graph import ViewGraph


class Cause(StrEnum):
    """Why a photo is left out. The value says so to the user."""

    NO_KEYPOINTS = "no keypoints: blank, masked whole or unreadable"
    OVERLAY = (
        "only matches that stay at the same pixels, as under an overlay or from a camera that "
        "never moved"
    )
    NO_MATCHES = "too few matches with any other photo; if pairs were chosen, choose more"
    TURNED = f"too few true matches, since they lie sideways or upside down against others; {CURE}"
    NO_PARALLAX = (
        "matches only from one spot or of one plane, which give no depth; add photos "
        "from further aside"
    )
    TOO_WEAK = "too few matches that a third photo shares; try --keypoints 8000, or --cameras one"
    ONLY_TURNED = "no depth, since the camera only turned on one spot; step aside between photos"
    LOOK_ALIKE = "too few matches but those with a look-alike side, which were rejected"
    CONTRADICTED = "no pose that agrees with their strongest pair"


def causes_of(scene: Scene, graph: ViewGraph, registered: Collection[str]) -> dict[str, Cause]:
    """For each image that is not `registered`, the last step that it fails."""
    causes = dict.fromkeys(scene.images, Cause.NO_KEYPOINTS) | dict.fromkeys(
        graph.images, Cause.NO_MATCHES
    )
    links = [pair for pair, count in graph.inliers.items() if count >= FEW_INLIERS]
    steps = (
        (Cause.OVERLAY, [pair for pair, count in graph.overlays.items() if count >= FEW_INLIERS]),
        (Cause.NO_PARALLAX, links),
        (Cause.TOO_WEAK, [pair for pair in links if not graph.pairs[pair].geometry.is_planar]),
    )
    for cause, pairs in steps:
        causes |= {image: cause for pair in pairs for image in pair}
    return {image: cause for image, cause in causes.items() if image not in registered}


def cause_of_no_model(causes: Mapping[str, str]) -> str:
    """That of the photos that came furthest."""
    if len(causes) < 2:
        return "a model needs two photos or more"
    rejected = (Cause.ONLY_TURNED, Cause.TURNED, Cause.LOOK_ALIKE, Cause.CONTRADICTED)
    steps = (
        *rejected,
        Cause.TOO_WEAK,
        Cause.NO_PARALLAX,
        Cause.OVERLAY,
        Cause.NO_MATCHES,
        Cause.NO_KEYPOINTS,
    )
    furthest = next(step for step in steps if step in causes.values())
    return f"the photos have {furthest}"
