"""DEGREE and SMFNet's anchors as torch modules, for matchers of your own."""

from imc_pipeline.nn.anchors import AnchorFinder, Basis
from imc_pipeline.nn.degree import Degree

__all__ = ["AnchorFinder", "Basis", "Degree"]
