"""From photos to a checked Image Matching Challenge 2021 submission."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from imc_pipeline import load_order
from imc_pipeline.version import __version__ as __version__

if TYPE_CHECKING:
    from imc_pipeline.challenge.entry.check import check as check
    from imc_pipeline.challenge.entry.pack import pack as pack
    from imc_pipeline.config.load import load_config as load_config
    from imc_pipeline.config.schema import Config as Config
    from imc_pipeline.errors import InputError as InputError
    from imc_pipeline.estimation.relative_pose import RelativePose as RelativePose
    from imc_pipeline.evaluation.benchmark.evaluate import evaluate as evaluate
    from imc_pipeline.evaluation.comparison.compare import compare as compare
    from imc_pipeline.evaluation.comparison.tune import tune as tune
    from imc_pipeline.evaluation.kaggle.poses import evaluate_poses as evaluate_poses
    from imc_pipeline.evaluation.paper.measure import measure as measure
    from imc_pipeline.evaluation.scene_from_model import make_truth as make_truth
    from imc_pipeline.exporters.export import export as export
    from imc_pipeline.hloc_plugin import hloc_confs as hloc_confs
    from imc_pipeline.localisation.localize import localize as localize
    from imc_pipeline.pipeline.pair import MatchedPair as MatchedPair
    from imc_pipeline.pipeline.pair import draw_pair as draw_pair
    from imc_pipeline.pipeline.pair import match as match
    from imc_pipeline.pipeline.photo_features import extract as extract
    from imc_pipeline.pipeline.photo_features import load_features as load_features
    from imc_pipeline.pipeline.photo_features import save_features as save_features
    from imc_pipeline.pipeline.run import run as run
    from imc_pipeline.provenance.summary import IncompleteRunError as IncompleteRunError
    from imc_pipeline.provenance.summary import RunSummary as RunSummary
    from imc_pipeline.records import Features as Features
    from imc_pipeline.records import Matches as Matches
    from imc_pipeline.report.page import write_report as write_report
    from imc_pipeline.sfm.reconstruct import reconstruct as reconstruct
    from imc_pipeline.training.train import train as train

load_order.load_zlib()

# Each name loads when first used, so that the command starts without numpy or torch.
_MODULES = {
    "Config": "config.schema",
    "Features": "records",
    "IncompleteRunError": "provenance.summary",
    "InputError": "errors",
    "MatchedPair": "pipeline.pair",
    "Matches": "records",
    "RelativePose": "estimation.relative_pose",
    "RunSummary": "provenance.summary",
    "check": "challenge.entry.check",
    "compare": "evaluation.comparison.compare",
    "draw_pair": "pipeline.pair",
    "evaluate": "evaluation.benchmark.evaluate",
    "evaluate_poses": "evaluation.kaggle.poses",
    "export": "exporters.export",
    "extract": "pipeline.photo_features",
    "hloc_confs": "hloc_plugin",
    "load_config": "config.load",
    "load_features": "pipeline.photo_features",
    "localize": "localisation.localize",
    "make_truth": "evaluation.scene_from_model",
    "match": "pipeline.pair",
    "measure": "evaluation.paper.measure",
    "pack": "challenge.entry.pack",
    "reconstruct": "sfm.reconstruct",
    "run": "pipeline.run",
    "save_features": "pipeline.photo_features",
    "train": "training.train",
    "tune": "evaluation.comparison.tune",
    "write_report": "report.page",
}
__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
