"""Programs that follow a release's docs keep working. Additions are free, unless required."""

import inspect
import json
import tomllib
from pathlib import Path

import pytest
from surface import at, surface

from imc_pipeline import load_config
from imc_pipeline.stages import extract, match

HERE = Path(__file__).parent
RELEASED = {path.stem: json.loads(path.read_text()) for path in sorted(HERE.glob("*.json"))}
SHOWN = tomllib.loads((HERE / "shown.toml").read_text())
WITHDRAWN = {"imc compare": {"--presets"}}
"""CHANGELOG.md gives the step to take for each."""


@pytest.fixture(scope="module")
def today():
    return surface()


@pytest.mark.parametrize(
    ("release", "name"), [(release, name) for release in RELEASED for name in RELEASED[release]]
)
def test_what_was_offered_still_is_and_needs_no_more(release, name, today):
    then = RELEASED[release][name]
    assert set(then["offers"]) - WITHDRAWN.get(name, set()) <= set(today[name]["offers"])
    assert set(today[name]["requires"]) <= set(then["requires"])


@pytest.mark.parametrize("call", [call for shown in SHOWN.values() for call in shown["calls"]])
def test_arguments_that_the_docs_pass_by_position_keep_their_places(call):
    path, listed = call.removesuffix(")").split("(")
    names = ["self"] * ("." in path) + listed.replace(",", " ").split()
    assert inspect.signature(at(path)).bind(*names).arguments == {name: name for name in names}


@pytest.mark.parametrize("release", RELEASED)
def test_attributes_that_the_docs_show_are_there(release):
    for path, names in SHOWN[release]["values"].items():
        assert all(at(f"{path}.{name}") for name in names.split())


@pytest.mark.parametrize("release", RELEASED)
def test_the_presets_load_and_the_methods_keep_their_names(release):
    presets = RELEASED[release]["presets"]["offers"]
    assert all(load_config(preset).version == 1 for preset in presets)
    assert {"superpoint", "rootsift", "aliked", "disk", "hardnet"} <= set(extract.METHODS)
    assert {"superglue", "nn", "lightglue"} <= set(match.METHODS)
