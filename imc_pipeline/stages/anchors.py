"""The anchors stage: a few reliable matches that DEGREE builds its coordinates on."""

from collections.abc import Callable

from imc_pipeline.config.schema import AnchorConfig
from imc_pipeline.records import Anchors, Features

AnchorFinder = Callable[[Features, Features], Anchors]
"""Gives a pair's ranked anchors, or none at all where they cannot span a coordinate system."""


def load_anchor_finder(config: AnchorConfig, device: str) -> AnchorFinder:
    if config.method == "none":
        return lambda a, b: Anchors.empty()
    from imc_pipeline.stages.anchor_finders import smfnet  # imports torch

    return smfnet.load(config, device)
