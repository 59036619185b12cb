import os

import pytest

from imc_pipeline.engine.process import ONE_THREAD, keep_freed_memory

# The inputs are tiny, so more threads would only wait on each other.
os.environ.update(ONE_THREAD)
keep_freed_memory()


@pytest.fixture(autouse=True)
def private_weights_folder(tmp_path_factory, monkeypatch):
    """No test reads or replaces the weights that the user has downloaded."""
    monkeypatch.setenv("IMC_WEIGHTS_DIR", str(tmp_path_factory.mktemp("weights")))


class InlinePool:
    def __init__(self, environments):
        pass

    def map(self, function, items):
        return ((item, function(item)) for item in items)

    def close(self):
        pass


@pytest.fixture
def inline(monkeypatch):
    """Do the work in this process, which spares a test the start of its workers."""
    monkeypatch.setattr("imc_pipeline.engine.local.LocalPool", InlinePool)


# These import numpy themselves, once the environment above is set.
@pytest.fixture
def exact(tmp_path):
    from exact_scenes import make_exact

    return make_exact(tmp_path)


@pytest.fixture(scope="session")
def street(tmp_path_factory):
    """A small rendered validation scene, with depth, in a dataset named like a formula."""
    from imc_pipeline.challenge import demo_scene

    root = tmp_path_factory.mktemp("street")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(demo_scene, "SIZE", (400, 280))
        demo_scene.write_demo_scene(root, views=5)
    (root / "demo").rename(root / "=1+1")
    return root


@pytest.fixture
def photos(street):
    return sorted(street.glob("*/*/set_100/images/*"))
