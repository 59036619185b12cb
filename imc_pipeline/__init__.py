"""From photos to a checked Image Matching Challenge 2021 submission."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from imc_pipeline.config.load import load_config as load_config
    from imc_pipeline.config.schema import Config as Config
    from imc_pipeline.errors import InputError as InputError
    from imc_pipeline.evaluation.evaluate import evaluate as evaluate
    from imc_pipeline.pipeline.reconstruct import reconstruct as reconstruct
    from imc_pipeline.pipeline.run import run as run
    from imc_pipeline.pipeline.summary import RunSummary as RunSummary
    from imc_pipeline.submission.check import check as check
    from imc_pipeline.submission.pack import pack as pack

__version__ = "0.1.0"

# Each name loads when first used, so that the command starts without numpy or torch.
_MODULES = {
    "Config": "config.schema",
    "InputError": "errors",
    "RunSummary": "pipeline.summary",
    "check": "submission.check",
    "evaluate": "evaluation.evaluate",
    "load_config": "config.load",
    "pack": "submission.pack",
    "reconstruct": "pipeline.reconstruct",
    "run": "pipeline.run",
}
__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
