"""Programs written against 0.2.0 keep working. Additions are free, unless they are required."""

import json
from pathlib import Path

import pytest
from surface import surface

from imc_pipeline import load_config
from imc_pipeline.stages import extract, match

RELEASED = json.loads(Path(__file__).with_name("0.2.0.json").read_text())


@pytest.fixture(scope="module")
def today():
    return surface()


@pytest.mark.parametrize("name", RELEASED)
def test_what_was_offered_still_is_and_needs_no_more(name, today):
    assert set(RELEASED[name]["offers"]) <= set(today[name]["offers"])
    assert set(today[name]["requires"]) <= set(RELEASED[name]["requires"])


def test_the_presets_load_and_the_methods_keep_their_names():
    assert all(load_config(preset).version == 1 for preset in RELEASED["presets"]["offers"])
    assert {"superpoint", "rootsift", "aliked", "disk", "hardnet"} <= set(extract.METHODS)
    assert {"superglue", "nn", "lightglue"} <= set(match.METHODS)
