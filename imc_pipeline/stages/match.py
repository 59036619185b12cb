"""The match stage: tentative matches between two images."""

from collections.abc import Callable
from functools import partial

from imc_pipeline.config.schema import MatchConfig
from imc_pipeline.records import Anchors, Features, Matches
from imc_pipeline.stages.plugins import find_factory
from imc_pipeline.stages.rotation import same_way_up

Matcher = Callable[[Features, Features, Anchors], Matches]
"""Matches two images. The anchors may be empty, and a matcher may ignore them."""

METHODS = {
    "superglue": "imc_pipeline.stages.matchers.superglue:load",
    "nn": "imc_pipeline.stages.matchers.nearest:load",
    "lightglue": "imc_pipeline.stages.matchers.lightglue:load",
}


def load_matcher(config: MatchConfig, device: str) -> Matcher:
    matcher = find_factory("match.method", config.method, METHODS)(config, device)
    return partial(match, matcher=matcher)


def match(a: Features, b: Features, anchors: Anchors, matcher: Matcher) -> Matches:
    """Run `matcher`, which sees upright positions and at least two keypoints in each image."""
    if min(len(a), len(b)) < 2:
        return Matches.empty()
    return matcher(*same_way_up(a, b), anchors)
