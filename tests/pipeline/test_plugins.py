"""Plug-ins' options, changes to their code, and functions that a notebook defines."""

import json
import sys
from importlib import metadata

import pytest
from tiny_runs import LABEL, arguments, settings

from imc_pipeline import InputError, match, run
from imc_pipeline.cli import main
from imc_pipeline.engine.digests import digest

MATCHER = """
from functools import partial
from imc_pipeline.stages.matchers.nearest import match_nearest

def load(config, device):
    {line}
    return partial(match_nearest, ratio=ratio)
"""


@pytest.fixture
def module(tmp_path, monkeypatch):
    """Writes a module that only this test can import."""
    monkeypatch.syspath_prepend(tmp_path)

    def write(name, text):
        (path := tmp_path / f"{name}.py").parent.mkdir(exist_ok=True)
        path.write_text(text)

    yield write
    for name in [name for name in sys.modules if name.startswith("own_")]:
        del sys.modules[name]


@pytest.fixture
def cell(monkeypatch):
    """Runs text as a notebook does: in `__main__`, under a file name that is new each time."""
    monkeypatch.setitem(sys.modules, "__main__", main := type(sys)("__main__"))
    names = (f"<cell {number}>" for number in range(100))
    return lambda text: exec(compile(text, next(names), "exec"), vars(main))


def matched(data, out, *overrides, **options):
    """How many pairs were matched anew, and their mean number of inliers."""
    summary = run(data, out, settings(*overrides), workers=1, **options).scenes[0]
    return summary.computed["match"], summary.inliers["multiview"]


def inliers(data, *overrides):
    return len(match(data / LABEL / "a.png", data / LABEL / "c.png", settings(*overrides)).inliers)


def test_options_reach_the_plugin_the_key_and_the_provenance(data, out, module, inline):
    module("own_matcher", MATCHER.format(line="ratio = config.options.pop('ratio')"))
    method = "match.method=own_matcher:load"
    many = matched(data, out, method, "match.options.ratio=0.9")
    few = matched(data, out, "match.options.ratio=0.05", method, "match.options.list=[1]")
    assert many[0] == few[0] == 10 and few[1] < many[1] - 10
    recorded = json.loads((out / LABEL / "provenance.json").read_text())["config"]["match"]
    assert recorded["options"] == {"ratio": 0.05, "list": [1]}


@pytest.mark.parametrize(
    "plugin",
    [
        MATCHER.format(line="from own_package.middle import ratio"),
        "from own_package import middle\n" + MATCHER.format(line="ratio = middle.ratio"),
        "import importlib\nmiddle = importlib.import_module('own_package.middle')\n"
        + MATCHER.format(line="ratio = middle.ratio"),
    ],
    ids=["inside a function", "at the top", "by name"],
)
def test_an_edit_to_an_imported_module_is_noticed(plugin, data, out, module, inline):
    module("own_package/middle", "from .deep import ratio")
    module("own_package/deep", "ratio = 0.90")
    module("own_matcher", plugin)
    method = "match.method=own_matcher:load"
    (_, many), single = matched(data, out, method), inliers(data, method)
    assert matched(data, out, method) == (0, many)
    module("own_package/deep", "ratio = 0.05")
    assert inliers(data, method) < single - 10
    count, few = matched(data, out, method)
    assert count == 10 and few < many - 10


@pytest.mark.parametrize("plugin", ["own_matcher", "__main__"])
def test_an_upgraded_library_of_a_plugin_is_noticed(
    plugin, data, out, module, cell, inline, tmp_path, monkeypatch
):
    (site := tmp_path / "site-packages").mkdir()
    monkeypatch.syspath_prepend(site)

    def install(name, version, text, requires=""):
        (site / f"{name}.py").write_text(text)
        (info := site / f"{name}.dist-info").mkdir(exist_ok=True)
        (info / "METADATA").write_text(f"Name: {name}\nVersion: {version}\n{requires}")
        (info / "RECORD").write_text(f"{name}.py,sha256={digest(text)},{len(text)}\n")
        for loaded in ("own_library", "own_base"):
            sys.modules.pop(loaded, None)

    install("own_library", "1.0", "from own_base import ratio", "Requires-Dist: own-base>=1")
    install("own_base", "1.0", "ratio = 0.9")
    text = MATCHER.format(line="from own_library import ratio")
    cell(text) if plugin == "__main__" else module(plugin, text)
    method = f"match.method={plugin}:load"
    _, many = matched(data, out, method)
    assert matched(data, out, method) == (0, many)
    install("own_base", "1.0", "ratio = 0.05")  # Another commit, under the same version.
    count, few = matched(data, out, method)
    assert count == 10 and few < many - 10
    recorded = json.loads((out / LABEL / "provenance.json").read_text())["versions"]
    assert recorded["own-library"] == recorded["own-base"] == "1.0"


def test_an_upgraded_library_redoes_the_stages_that_use_it(data, out, inline, monkeypatch):
    upgraded, installed = {}, metadata.version
    monkeypatch.setattr(metadata, "version", lambda name: upgraded.get(name) or installed(name))
    run(data, out, settings())
    for library, expected in {"kornia": (0, 0), "poselib": (0, 20), "scipy": (5, 20)}.items():
        upgraded[library] = "99"
        computed = run(data, out, settings()).scenes[0].computed
        assert (computed["extract"], computed["verify"]) == expected


def test_a_function_of_a_notebook_runs_in_workers_and_may_be_redefined(data, out, cell):
    method, text = "match.method=__main__:load", MATCHER.format(line="ratio = Own().ratio()")
    text += "\nclass Own:\n    def ratio(self):\n        return RATIO\n"
    cell(text + "RATIO = 0.9")
    (_, many), single = matched(data, out, method), inliers(data, method)
    cell("\n\n" + text)
    assert matched(data, out, method) == (0, many)
    cell("RATIO = 0.05")
    assert matched(data, out, method)[1] < many - 10 and inliers(data, method) < single - 10
    cell(MATCHER.format(line="ratio = 0.9"))
    assert inliers(data, method) == single

    cell("import threading\nLOCK = threading.Lock()" + MATCHER.format(line="ratio = LOCK and 0.9"))
    assert inliers(data, method) == single
    with pytest.raises(InputError, match="__main__:load cannot be sent to the workers"):
        matched(data, out, method)


def test_redo_computes_a_stage_again_and_later_runs_keep_that(data, out, module, inline, tmp_path):
    (ratio := tmp_path / "ratio.txt").write_text("0.9")
    module("own_matcher", MATCHER.format(line=f"ratio = float(open({str(ratio)!r}).read())"))
    method = "match.method=own_matcher:load"
    _, many = matched(data, out, method)
    ratio.write_text("0.05")
    assert matched(data, out, method) == (0, many)
    assert main(arguments(data, out, "--set", method, "--redo", "match")) == 0
    count, few = matched(data, out, method)
    assert count == 0 and few < many - 10
    computed = run(data, out, settings(method), redo=["extract", "verify"]).scenes[0].computed
    assert (computed["extract"], computed["match"], computed["verify"]) == (5, 0, 20)
    for stage, message in {"mach": "did you mean match", "dense": "no dense stage"}.items():
        with pytest.raises(InputError, match=message):
            matched(data, out, redo=stage)


def test_a_matched_pair_prints_briefly_and_draws_itself(data):
    pair = match(data / LABEL / "a.png", data / LABEL / "c.png", settings())
    assert len(repr(pair)) < 100 and f"{len(pair.inliers)} inliers" in repr(pair)
    assert pair._repr_png_().startswith(b"\x89PNG")
