"""Building a `Config` from layers, each of which holds just what differs from the one below."""

import json
import logging
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import ValidationError

from imc_pipeline.config.explain import explain, suggest
from imc_pipeline.config.schema import Config, PluginConfig, Stages
from imc_pipeline.errors import InputError
from imc_pipeline.resources import bundled, outside_weights
from imc_pipeline.text import read_text

DEFAULT_PRESET = "a2b"
LARGEST_CATEGORY = 8000

Table = dict[str, Any]
log = logging.getLogger(__name__)


def presets() -> dict[str, Path]:
    return {path.stem: path for path in sorted(bundled("configs").glob("*.toml"))}


def load_config(
    preset: str = DEFAULT_PRESET,
    file: Path | str | None = None,
    overrides: Iterable[str] = (),
    keypoints: int | None = None,
) -> Config:
    """The defaults, under a preset, a TOML file, `key=value` overrides and a keypoint budget."""
    known = presets()
    if preset not in known:
        raise InputError(f"unknown preset {preset!r}: {suggest(preset, known)}")
    names = dict.fromkeys([DEFAULT_PRESET, preset])
    layers = [(f"preset {name}", _read(known[name])) for name in names]
    if file is not None:
        layers.append((str(file), _read(Path(file))))
    layers += [("--set", _parse_override(override)) for override in overrides]
    if keypoints is not None:
        layers.append(("--keypoints", {"extract": {"keypoints": keypoints}}))

    settings: Table = {}
    for source, layer in layers:
        settings = _merge(_yield_to(settings, layer), layer)
        try:
            # Strict, or `keypoints = true` would mean 1; as JSON, so that a list may be a tuple.
            config = Config.model_validate_json(json.dumps(settings, default=str), strict=True)
        except ValidationError as error:
            raise InputError(f"{source}: {explain(error)}") from error
    _check_options(config, "")
    for name, stages in source_stages(config).items():
        _check_options(stages, f"sources.{name}.")
    if config.extract.keypoints > LARGEST_CATEGORY:
        log.warning(
            "%d keypoints cannot be submitted: the challenge's larger category ends at %d",
            config.extract.keypoints,
            LARGEST_CATEGORY,
        )
    return config


def as_config(config: Config | str | None) -> Config:
    """The config itself, the preset of that name, or the default."""
    return load_config(config) if isinstance(config, str) else config or load_config()


def with_budget_for_files(config: Config) -> Config:
    """Unless a budget was given, keypoints from files all stay, as far as an entry allows."""
    given = "keypoints" in config.extract.model_fields_set
    return config if given else config.with_keypoints(LARGEST_CATEGORY)


def source_stages(config: Config) -> dict[str, Stages]:
    """All the settings of each source that the config lists, with its share of the budget."""
    shares, found = sum(source.share for source in config.sources.values()), {}
    tables = set(Stages.model_fields)
    for name, source in config.sources.items():
        try:
            start = load_config(source.preset) if source.preset else config
        except InputError as error:
            raise InputError(f"sources.{name}.preset: {error}") from error
        if source.preset and start.sources:
            raise InputError(f"sources.{name}.preset: {source.preset} has sources of its own")
        budget = max(1, int(config.extract.keypoints * source.share / shares))
        settings = start.with_keypoints(budget).model_dump(include=tables)
        own = source.model_dump(include=tables, exclude_unset=True)
        found[name] = Stages.model_validate(_merge(settings, own))
    return found


def config_to_table(config: Config) -> Table:
    """Every setting, as plain values. A dataset or a source keeps just what it sets itself."""
    own = config.model_dump(include={"datasets", "sources"}, exclude_unset=True, exclude_none=True)
    return config.model_dump(mode="json", exclude_none=True) | own


def config_to_toml(config: Config) -> str:
    """The text of a file that `load_config` reads back."""
    return tomli_w.dumps(config_to_table(config))


def _check_options(stages: Stages, prefix: str) -> None:
    for name, table in stages:
        if isinstance(table, PluginConfig) and table.options and ":" not in table.method:
            raise InputError(
                f"{prefix}{name}.options are for a module:callable, and {prefix}{name}.method "
                f"is {table.method}, which would ignore them"
            )


def _read(path: Path) -> Table:
    try:
        return _anchor_weights(tomllib.loads(read_text(path)), path.parent)
    except tomllib.TOMLDecodeError as error:
        hint = "; write a Windows path in 'single quotes'" if "\\" in read_text(path) else ""
        raise InputError(f"{path} is not valid TOML: {error}{hint}") from error


def _parse_override(override: str) -> Table:
    key, equals, text = (part.strip() for part in override.partition("="))
    if not (key and equals):
        raise InputError(f"--set takes key=value, as in extract.keypoints=4096, not {override!r}")
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        value = _bare_value(text)
    for part in reversed(key.split(".")):
        value = {part: value}
    return _anchor_weights(value, Path.cwd())


def _bare_value(text: str) -> Any:
    """What people type on a command line and TOML refuses: `False`, `.5`, an unquoted word."""
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    try:
        return float(text)
    except ValueError:
        return text


def _anchor_weights(table: Table, folder: Path) -> Table:
    """Make each weights path absolute, taking a relative one from `folder`."""
    anchored = dict(table)
    for key, value in table.items():
        if isinstance(value, dict) and key != "options":
            anchored[key] = _anchor_weights(value, folder)
        elif key.endswith("weights") and isinstance(value, str):
            path = (folder / Path(value.replace("\\", "/")).expanduser()).resolve()
            is_name = value in outside_weights() or not (Path(value).suffix or path.is_file())
            anchored[key] = value if is_name else str(path)
    return anchored


def _yield_to(settings: Table, layer: Table) -> Table:
    """Drop what earlier layers set for single datasets, where `layer` sets it for all."""
    general = layer.get("verify")
    if not isinstance(general, dict) or "datasets" not in settings:
        return settings

    def rest(task: str, own: Table) -> Table:
        replaced = general[task] if isinstance(general.get(task), dict) else {}
        return {key: value for key, value in own.items() if key not in replaced}

    datasets = {
        name: {task: rest(task, own) for task, own in tasks.items()}
        for name, tasks in settings["datasets"].items()
    }
    return settings | {"datasets": datasets}


def _merge(base: Table, layer: Table, free: bool = False) -> Table:
    """No key has a meaning to us in a `free` table, which is a plug-in's options."""
    merged = dict(base)
    if not free and "method" in layer and layer["method"] != base.get("method", layer["method"]):
        # These belong to the method that is being replaced.
        merged.pop("weights", None)
        if ":" in base["method"]:
            merged.pop("options", None)
    for key, value in layer.items():
        both_tables = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = _merge(base[key], value, free or key == "options") if both_tables else value
    return merged
