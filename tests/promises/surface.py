"""The public surface of whichever imc_pipeline is on the path, in a form that compares."""

import dataclasses
import inspect
import typing
from functools import cached_property

import imc_pipeline
from imc_pipeline.cli import COMMANDS, build_app
from imc_pipeline.config.load import presets


def surface():
    """Each function and command, with what it `offers` and what it `requires`."""
    found = {"presets": {"offers": [*presets()], "requires": []}}
    public = {name: getattr(imc_pipeline, name) for name in imc_pipeline.__all__}
    found["names"] = {"offers": [*public], "requires": []}
    found |= {name: _keywords(own) for name, own in public.items() if inspect.isfunction(own)}
    return found | {f"imc {name}": _command(name) for name in COMMANDS} | _config_keys()


def at(path):
    """The function, class or annotation at a dotted path, as in shown.toml."""
    first, *names = path.split(".")
    found = getattr(imc_pipeline, first)
    for name in names:
        kind = _class_behind(found)
        member = _fields(kind).get(name) or getattr(kind, name)
        unwrapped = {property: "fget", cached_property: "func"}.get(type(member))
        found = getattr(member, unwrapped) if unwrapped else member
    return found


def _class_behind(value):
    """The package's class that a function returns, or that an annotation holds."""
    if inspect.isfunction(value):
        return _class_behind(typing.get_type_hints(value)["return"])
    if isinstance(value, type) and value.__module__.startswith("imc_pipeline"):
        return value
    return next(filter(None, map(_class_behind, typing.get_args(value))), None)


def _keywords(function):
    given = inspect.signature(function).parameters.values()
    required = [own.name for own in given if own.default is own.empty]
    return {"offers": [own.name for own in given], "requires": required}


def _fields(kind):
    if dataclasses.is_dataclass(kind):
        return typing.get_type_hints(kind)
    return {name: field.annotation for name, field in getattr(kind, "model_fields", {}).items()}


def _command(name):
    offers, requires = [], []
    app = build_app()
    for argument in app[name].assemble_argument_collection(default_parameter=app.default_parameter):
        if argument.children:
            continue
        flags = [flag for flag in argument.names if flag.startswith("-")]
        offers += flags + ([] if argument.index is None else [f"a word in place {argument.index}"])
        offers += [f"{flag}={choice}" for flag in flags for choice in argument.get_choices() or ()]
        if argument.required:
            requires.append(flags[0] if flags else f"a word in place {argument.index}")
    return {"offers": offers, "requires": requires}


def _config_keys():
    def keys(kind, prefix):
        if typing.get_origin(kind) is dict:
            yield from keys(typing.get_args(kind)[1], f"{prefix}NAME.")
        elif typing.get_origin(kind) is typing.Literal:
            yield from (f"{prefix[:-1]}={choice}" for choice in typing.get_args(kind))
        for name, inner in _fields(kind).items():
            yield prefix + name
            yield from keys(inner, f"{prefix}{name}.")

    return {"config keys": {"offers": [*keys(imc_pipeline.Config, "")], "requires": []}}
