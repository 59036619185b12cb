import time
from dataclasses import dataclass
from types import SimpleNamespace

import pytest

from imc_pipeline.engine.cache import Cache
from imc_pipeline.engine.compute import compute
from imc_pipeline.engine.executor import Executor
from imc_pipeline.engine.pool import InlinePool


@dataclass
class Result:
    name: str


@pytest.mark.parametrize(("on_gpu", "seconds"), [(False, 31), (True, 136)])
def test_a_result_costs_its_processor_time_also_when_it_is_cached(monkeypatch, on_gpu, seconds):
    clocks, stored = {"process_time": 0.0, "perf_counter": 0.0}, {}
    for name in clocks:
        monkeypatch.setattr(time, name, lambda name=name: clocks[name])

    def on_a_busy_machine():
        clocks.update(process_time=31, perf_counter=136)
        return Result("a")

    executor = Executor(InlinePool(), shows_progress=False, on_gpu=on_gpu)
    cache = Cache(Result, SimpleNamespace(get=stored.get, put=stored.__setitem__))
    for _ in range(2):
        outcome = compute(executor, cache, {"a": "k"}, lambda _: lambda: on_a_busy_machine, "")
        assert outcome.seconds == pytest.approx(seconds) and cache.added == 1
