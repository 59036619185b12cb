"""Saying in one line what is wrong with a setting."""

import difflib
from collections.abc import Iterable, Iterator
from typing import Any, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo

from imc_pipeline.config.schema import Config

_BOUNDS = {"ge": "at least", "gt": "above", "le": "at most", "lt": "below"}
_KINDS = {int: "a whole number", float: "a number"}


def suggest(word: str, choices: Iterable[str]) -> str:
    """The nearest of `choices`, or all of them if none is near."""
    choices = list(choices)
    nearest = difflib.get_close_matches(word.lower(), choices, n=1)
    return f"did you mean {nearest[0]}?" if nearest else f"choose from {', '.join(choices)}"


def explain(error: ValidationError) -> str:
    problem = error.errors()[0]
    path = [str(part) for part in problem["loc"]]
    key = ".".join(path)
    fields = dict(_fields(Config, "", path[1] if len(path) > 1 else "NAME"))
    if problem["type"] == "extra_forbidden":
        table = key.removesuffix(path[-1])
        misplaced = [n for n in fields if n.startswith(table) and n.endswith(f".{path[-1]}")]
        siblings = [name for name in fields if name.split(".")[:-1] == path[:-1]]
        return f"unknown key {key}: {_nearest_key(path, siblings, misplaced)}"
    if key == "version":
        return f"version {problem['input']!r} is not one that this imc-pipeline reads"
    if problem["type"] in ("model_type", "dict_type"):
        return f"{key} is a table of settings, so it cannot be {problem['input']!r}"
    wanted = _range(fields[key]) if key in fields else None
    wanted = wanted or problem["msg"].removeprefix("Input should be ")
    return f"{key} must be {wanted}, not {problem['input']!r}"


def _nearest_key(path: list[str], siblings: list[str], misplaced: list[str]) -> str:
    if misplaced:
        return f"did you mean {misplaced[0]}?"
    by_last_part = {name.rpartition(".")[2]: name for name in siblings}
    nearest = difflib.get_close_matches(path[-1].lower(), by_last_part, n=1)
    if nearest:
        return f"did you mean {by_last_part[nearest[0]]}?"
    return f"choose from {', '.join(siblings)}"


def _fields(model: Any, prefix: str, dataset: str) -> Iterator[tuple[str, FieldInfo]]:
    """Every table and setting below `model`, by its dotted key."""
    if get_origin(model) is dict:
        yield from _fields(get_args(model)[1], f"{prefix}{dataset}.", dataset)
    elif isinstance(model, type) and issubclass(model, BaseModel):
        for name, field in model.model_fields.items():
            yield prefix + name, field
            yield from _fields(field.annotation, f"{prefix}{name}.", dataset)


def _range(field: FieldInfo) -> str | None:
    if field.annotation not in _KINDS:
        return None
    bounds = [
        f"{words} {getattr(rule, bound)}"
        for rule in field.metadata
        for bound, words in _BOUNDS.items()
        if hasattr(rule, bound)
    ]
    return ", ".join([_KINDS[field.annotation], *filter(None, [" and ".join(bounds)])])
