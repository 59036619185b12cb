"""Why a photo is in no model, and what to try."""

from collections.abc import Mapping
from enum import StrEnum

from imc_pipeline.geometry.epipolar import FEW_INLIERS
from imc_pipeline.photos.scenes import Scene
from imc_pipeline.photos.turned import CURE
from imc_pipeline.sfm.view_graph import ViewGraph


class Cause(StrEnum):
    """Why a photo is left out, from the last step to the first. The value says so to the user."""

    ONLY_TURNED = "no depth, since the camera only turned on one spot; step aside between photos"
    FLAT_THING = (
        "matches only on one flat thing, which may have moved; mask it, or add photos in between"
    )
    UNDETERMINED = "too few or too vague points to fix a pose; add photos that overlap them more"
    TURNED = f"too few true matches, since they lie sideways or upside down against others; {CURE}"
    LOOK_ALIKE = "no matches but such as look-alike sides have too; add photos of the way to them"
    CONTRADICTED = "no pose that agrees with their strongest pairs"
    TOO_WEAK = "too few matches that a third photo shares; try --keypoints 8000"
    NO_PARALLAX = (
        "matches only from one spot or of one plane, which give no depth; add photos from further "
        "aside, or give --intrinsics"
    )
    MIRRORED = "mirrored pixels, by their EXIF orientation; save them as they are shown"
    MIRROR_IMAGE = "the detail of a mirror image, as selfies have; flip them back"
    OVERLAY = (
        "only matches that stay at the same pixels, as under an overlay or from a camera that "
        "never moved"
    )
    NO_MATCHES = "too few matches with any other photo; if pairs were chosen, choose more"
    NO_KEYPOINTS = "no keypoints: blank, masked whole or unreadable"

    @classmethod
    def of_poor_matches(cls) -> set["Cause"]:
        """Those behind which a turned photo may hide."""
        return {cls.NO_MATCHES, cls.TOO_WEAK, cls.CONTRADICTED, cls.UNDETERMINED}


class Note(StrEnum):
    """What concerns a whole scene."""

    OVERLAY = (
        "ignored the matches that stay at the same pixels, as those of a watermark, a date or a "
        "fixed background do; --masks keeps keypoints off them"
    )
    MOVING = "ignored the matches on a large thing that moves between the photos"
    TURNED = f"the photos of a smaller model lie sideways or upside down; to join them, {CURE}"
    ASSUMED_FOCAL_LENGTH = (
        "the photos fit a usual focal length as well as any, so it was kept; depths may be "
        "stretched, unless --intrinsics gives the true one"
    )
    ROTATION_SEARCH = "some photos lie turned, so the scene was matched again over all rotations"


def causes_of(scene: Scene, graph: ViewGraph) -> dict[str, Cause]:
    """For each photo, the cause that its matches give if it is in no model."""
    causes = dict.fromkeys(scene.images, Cause.NO_KEYPOINTS)
    causes |= dict.fromkeys(graph.images, Cause.NO_MATCHES)
    pairs = [pair for pair, count in graph.inliers.items() if count >= FEW_INLIERS]
    steps = (
        (Cause.OVERLAY, [pair for pair, count in graph.overlays.items() if count >= FEW_INLIERS]),
        (Cause.NO_PARALLAX, pairs),
        (Cause.TOO_WEAK, [pair for pair in pairs if not graph.pairs[pair].geometry.is_planar]),
    )
    for cause, passed in steps:
        causes |= {photo: cause for pair in passed for photo in pair}
    return causes


def cause_of_no_model(causes: Mapping[str, str]) -> str:
    """That of the photos that came furthest."""
    if len(causes) < 2:
        return "a model needs two photos or more"
    return f"the photos have {next(cause for cause in Cause if cause in causes.values())}"
