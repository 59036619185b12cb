from contextlib import nullcontext
from types import SimpleNamespace

import pytest
from exact_scenes import make_exact


@pytest.fixture
def exact(tmp_path):
    return make_exact(tmp_path)


@pytest.fixture
def in_process(monkeypatch):
    """Saves starting workers, where the test is not about them."""
    executor = SimpleNamespace(map=lambda work, items, _: ((item, work(item)) for item in items))
    for module in ("evaluation.evaluate", "pipeline.reconstruct", "pipeline.export"):
        monkeypatch.setattr(
            f"imc_pipeline.{module}.open_executor", lambda *_: nullcontext(executor)
        )
