"""Finding the function that builds an extractor or a matcher: ours, or a user's."""

import importlib
from collections.abc import Callable, Mapping
from typing import Any

from imc_pipeline.errors import InputError


def find_factory(key: str, method: str, built_in: Mapping[str, str]) -> Callable[..., Any]:
    """Import the `module:callable` that `method` is, or that `built_in` gives for it.

    Methods are imported on demand because most of them need torch, which is slow to load.
    """
    module, _, name = built_in.get(method, method).partition(":")
    if not (module and name):
        choices = ", ".join(built_in)
        raise InputError(f"{key} is {method!r}: choose {choices}, or give module:callable")
    try:
        return getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError) as error:
        needs_kornia = isinstance(error, ModuleNotFoundError) and error.name == "kornia"
        cause = "it needs the extra imc-pipeline[kornia]" if needs_kornia else error
        raise InputError(f"{key} {method!r} cannot be loaded: {cause}") from error
