"""An optional stage after matching: new confidences, from how well the matches agree."""

from collections.abc import Callable

from imc_pipeline.config.schema import FilterConfig
from imc_pipeline.records import Anchors, Features, Matches

Filter = Callable[[Features, Features, Anchors, Matches], Matches]
"""Gives the same matches with other scores. Verification drops the low ones."""


def load_filter(config: FilterConfig, device: str) -> Filter:
    if config.method == "none":
        return lambda a, b, anchors, matches: matches
    from imc_pipeline.stages.filters import oanet  # imports torch

    return oanet.load(config, device)
