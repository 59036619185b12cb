import os
from contextlib import closing
from functools import partial
from itertools import chain
from pathlib import Path

import pytest
from one_library import COLMAP_TESTS, RefusedImport, refuse_the_other_library

from imc_pipeline.engine.process import ONE_THREAD, keep_freed_memory

# The inputs are tiny, so more threads would only wait on each other.
os.environ.update(ONE_THREAD)
keep_freed_memory()

TESTS = Path(__file__).resolve().parent
SLOW = [
    "accuracy",
    "challenge",
    "cli",
    "engine",
    "pipeline",
    "rendering",
    "report",
    "training",
    "test_gpu.py",
    "test_libraries.py",
    "test_tf32.py",
    "colmap/test_cameras.py",
    "colmap/test_colmap_ways.py",
    "colmap/test_model_frames.py",
    "colmap/test_localisation.py",
    "colmap/test_long_tracks.py",
    "colmap/test_orbit.py",
    "colmap/test_own_models.py",
    "colmap/test_real_photos.py",
    "colmap/test_whole_outputs.py",
    "evaluation/test_compare.py",
    "evaluation/test_evaluate.py",
    "evaluation/test_measure.py",
    "promises/test_stored.py",
    "stages/test_methods.py",
    "stages/test_views.py",
]
"""The folders and files that `make quick` leaves out, so that it takes under a minute."""
REFUSED = pytest.StashKey[str]()


def pytest_configure(config):
    config.stash[REFUSED] = refuse_the_other_library(config)


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """One more than the cores, since tests also wait for the disk. Each takes up to 2 GB."""
    return min((os.cpu_count() or 1) + 1, 6)


def pytest_ignore_collect(collection_path, config):
    if collection_path.resolve() == COLMAP_TESTS and config.stash[REFUSED] == "pycolmap":
        return True


def pytest_itemcollected(item):
    if any(item.path.resolve().is_relative_to(TESTS / slow) for slow in SLOW):
        item.add_marker("slow")


def pytest_collection_modifyitems(config, items):
    """In parallel, the slow files go first, so that no process is left alone with one."""
    if hasattr(config, "workerinput"):
        items.sort(key=lambda item: item.get_closest_marker("slow") is None)


def pytest_report_header(config):
    if config.stash[REFUSED] == "pycolmap":
        return "tests/colmap needs a process of its own: `pytest tests/colmap`, or `make test`"


@pytest.fixture(autouse=True)
def private_weights_folder(tmp_path_factory, monkeypatch):
    """No test reads or replaces the weights that the user has downloaded."""
    monkeypatch.setenv("IMC_WEIGHTS_DIR", str(tmp_path_factory.mktemp("weights")))


@pytest.fixture(scope="session")
def other_library():
    """One worker for the library that this process refuses, so that it is imported only once."""
    from imc_pipeline.engine.local import LocalPool

    with closing(LocalPool([{}])) as pool:
        yield pool


@pytest.fixture
def inline(monkeypatch, other_library):
    """Do the work in this process, which spares a test the start of its workers.

    Only work that needs the library which this process refuses still goes to a worker.
    """
    from imc_pipeline.engine import local

    def as_from(folder, environment, function, item):
        """The worker outlives a test, so it takes on what a new one would inherit."""
        os.chdir(folder)
        os.environ.update(environment)
        return function(item)

    class InlinePool:
        def __init__(self, environments):
            pass

        def map(self, function, items):
            for item in items:
                try:
                    result = function(item)
                except RefusedImport:
                    work = partial(as_from, Path.cwd(), dict(os.environ), function)
                    yield from other_library.map(work, chain([item], items))
                    return
                yield item, result

        def close(self):
            pass

    monkeypatch.setattr(local, "LocalPool", InlinePool)


# These import numpy themselves, once the environment above is set.
@pytest.fixture
def exact(tmp_path):
    from exact_scenes import make_exact

    return make_exact(tmp_path)


@pytest.fixture(scope="session")
def street(tmp_path_factory):
    """A small rendered validation scene, with depth, in a dataset named like a formula."""
    from imc_pipeline.evaluation import demo_scene

    root = tmp_path_factory.mktemp("street")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(demo_scene, "SIZE", (400, 280))
        demo_scene.write_demo_scene(root, views=5)
    (root / "demo").rename(root / "=1+1")
    return root


@pytest.fixture
def photos(street):
    return sorted(street.glob("*/*/set_100/images/*"))
