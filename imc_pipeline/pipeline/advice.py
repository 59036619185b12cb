"""What a finished run tells of photos that came to nothing."""

import logging
from collections.abc import Mapping

from imc_pipeline.config.schema import ExtractConfig
from imc_pipeline.errors import some
from imc_pipeline.geometry.epipolar import FEW_INLIERS

log = logging.getLogger(__name__)


def turn_hint(config: ExtractConfig) -> str:
    if config.rotation_search:
        return ""
    return ". If a photo lies sideways or upside down, add --set extract.rotation_search=true"


def warn_of_unmatched(label: str, most_inliers: Mapping[str, int], config: ExtractConfig) -> None:
    """`most_inliers` is that of each image's best pair, for the images that are in any."""
    if lonely := [image for image, count in most_inliers.items() if count < FEW_INLIERS]:
        log.warning(
            "%s: no pair has %d inliers for %s%s",
            *(label, FEW_INLIERS, some(lonely), turn_hint(config)),
        )
