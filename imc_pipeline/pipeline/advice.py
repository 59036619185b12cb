"""What a finished run tells of photos that came to nothing."""

import logging
from collections.abc import Mapping
from functools import cache

from imc_pipeline.config.schema import ExtractConfig
from imc_pipeline.errors import some
from imc_pipeline.geometry.epipolar import FEW_INLIERS
from imc_pipeline.photos.scenes import Scene
from imc_pipeline.photos.turned import CURE, ThumbnailFeatures, turned_photos
from imc_pipeline.records import Photo

log = logging.getLogger(__name__)


def turn_hint(a: Photo, b: Photo, config: ExtractConfig) -> str:
    """For two photos that hardly match. It is empty unless one is seen to be turned."""
    if config.rotation_search or not ThumbnailFeatures.of(a).is_turned_against(
        ThumbnailFeatures.of(b)
    ):
        return ""
    return f". One lies sideways or upside down against the other: {CURE}"


def warn_of_unmatched(scene: Scene, most_inliers: Mapping[str, int], config: ExtractConfig) -> None:
    """`most_inliers` is that of each image's best pair, for the images that are in any."""
    if lonely := [image for image, count in most_inliers.items() if count < FEW_INLIERS]:
        sketch = cache(lambda image: ThumbnailFeatures.of(scene.images[image]))
        turned = [] if config.rotation_search else turned_photos(lonely, most_inliers, sketch)
        hint = f". Sideways or upside down against others: {some(turned)}; {CURE}" if turned else ""
        log.warning(
            "%s: no pair has %d inliers for %s%s", scene.label, FEW_INLIERS, some(lonely), hint
        )
