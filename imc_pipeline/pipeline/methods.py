"""A stage with its settings, weights and device: what a cache key covers, and a worker loads."""

import pkgutil
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

from imc_pipeline.config.schema import ExtractConfig, MethodConfig, PluginConfig, Stages
from imc_pipeline.engine.digests import digest, file_digest
from imc_pipeline.errors import InputError
from imc_pipeline.pipeline.plugin_code import PluginCode
from imc_pipeline.pipeline.stage_order import EXTRACT, MATCH, Stage, active_stages
from imc_pipeline.version import __version__
from imc_pipeline.weights.files import weights_file
from imc_pipeline.weights.pairing import fitting_matcher

LOADED_METHODS = 8
"""This many stay loaded, which is all the stages of two sources."""
_APART = {"weights", "options", "keypoints_from", "max_error"}
"""The first two enter a key in another way. The others apply after the dense matcher."""


@dataclass(frozen=True)
class Method:
    stage: Stage
    settings: MethodConfig
    device: str
    weights_digest: str | None
    key: str
    """Covers all that decides the stage's results, but for its inputs."""
    code: PluginCode | None = None
    any_length: bool = False
    """Whether a plug-in's descriptors need no unit length, since none of our methods reads them."""

    @classmethod
    def of(
        cls, stage: Stage, config: Stages, device: str, examine: Callable[[str, str], PluginCode]
    ) -> Self:
        settings = fitting_matcher(config) if stage == MATCH else stage.settings(config)
        if isinstance(settings, ExtractConfig) and config.dense.method != "none":
            # No stage would read the descriptors of the views.
            settings = settings.model_copy(update={"views": False})
        weights = weights_file(settings)
        weights_digest = file_digest(weights) if weights else None
        code, plugin, any_length = None, None, False
        if isinstance(settings, PluginConfig) and ":" in settings.method:
            code = examine(f"{stage.name}.method", settings.method)
            later = active_stages(config)[1:]
            any_length = stage == EXTRACT and all(":" in s.settings(config).method for s in later)
            plugin = code.digest, settings.options, any_length
        table = settings.model_dump(mode="json", exclude=_APART)
        key = digest(__version__, table, weights_digest, plugin, device)
        return cls(stage, settings, device, weights_digest, key, code, any_length)


@lru_cache(maxsize=LOADED_METHODS)
def load_method(method: Method) -> Callable[..., Any]:
    """The stage, ready to call."""
    if (weights := weights_file(method.settings)) and file_digest(weights) != method.weights_digest:
        raise InputError(f"{weights} changed during the run: repeat the command")
    extras: dict[str, Any] = {"factory": method.code.load()} if method.code else {}
    extras |= {"unit_length": False} if method.any_length else {}
    settings = method.settings
    if method.code and weights:  # A plug-in gets a file, also for a name that `imc weights` lists.
        settings = settings.model_copy(update={"weights": str(weights)})
    return pkgutil.resolve_name(method.stage.loader)(settings, method.device, **extras)
