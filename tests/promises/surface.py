"""The public surface of whichever imc_pipeline is on the path, in a form that compares."""

import dataclasses
import inspect
import typing
from functools import cached_property

import imc_pipeline
from imc_pipeline.cli import COMMANDS, build_app
from imc_pipeline.config.load import presets


def surface():
    """Each function, class and command, with what it `offers` and what it `requires`."""
    found = {"presets": {"offers": [*presets()], "requires": []}}
    public = [getattr(imc_pipeline, name) for name in imc_pipeline.__all__]
    for value in public:
        found[value.__name__] = _call(value)
        for kind in _classes_behind(value):
            found |= _members(kind)
    return found | {f"imc {name}": _command(name) for name in COMMANDS} | _config_keys()


def _call(function):
    offers, requires = [], []
    plain = isinstance(function, type) and issubclass(function, Exception)
    for place, own in enumerate(() if plain else inspect.signature(function).parameters.values()):
        offers.append(own.name)
        if own.kind is own.POSITIONAL_OR_KEYWORD:
            offers.append(f"{own.name} in place {place}")
        if own.default is own.empty and own.kind not in (own.VAR_POSITIONAL, own.VAR_KEYWORD):
            requires.append(own.name)
    return {"offers": offers, "requires": requires}


def _classes_behind(value, seen=None):
    """The package's classes that a caller gets from `value`, and from those in turn."""
    seen = set() if seen is None else seen
    inner = typing.get_args(value)
    if inspect.isfunction(value):
        inner = [inspect.signature(value).return_annotation]
    elif isinstance(value, type) and value.__module__.startswith("imc_pipeline"):
        if value in seen:
            return seen
        seen.add(value)
        inner = [*_fields(value).values(), *_methods(value).values()]
    for part in inner:
        _classes_behind(part, seen)
    return seen


def _fields(kind):
    if dataclasses.is_dataclass(kind):
        return {field.name: field.type for field in dataclasses.fields(kind)}
    return {name: field.annotation for name, field in getattr(kind, "model_fields", {}).items()}


def _methods(kind):
    """With the functions behind its properties."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("imc_pipeline")]
    unwrap = {property: "fget", cached_property: "func", classmethod: "__func__"}
    return {
        name: getattr(member, unwrap[type(member)]) if type(member) in unwrap else member
        for base in ours
        for name, member in vars(base).items()
        if not name.startswith("_") and (type(member) in unwrap or inspect.isfunction(member))
    }


def _members(kind):
    methods = {f"{kind.__name__}.{name}": _call(own) for name, own in _methods(kind).items()}
    return methods | {f"{kind.__name__} fields": {"offers": [*_fields(kind)], "requires": []}}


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
