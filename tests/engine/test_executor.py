import os
import signal
from types import SimpleNamespace

import pytest

from imc_pipeline import InputError
from imc_pipeline.engine import local
from imc_pipeline.engine.executor import Failure, open_executor


def square(number):
    if number == 3:
        os.kill(os.getpid(), signal.SIGSEGV)
    if number < 0:
        raise InputError("negative")
    return number**2


def die_once(marker):
    if not marker.exists():
        marker.touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return "survived"


def test_a_crash_costs_its_item_only():
    with open_executor(2) as executor:
        results = dict(executor.map(square, range(6), "squares"))
    assert results.pop(3) == Failure("the process crashed (SIGSEGV)")
    assert results == {number: number**2 for number in (0, 1, 2, 4, 5)}


def test_one_worker_retries_draws_lazily_and_passes_errors_on(tmp_path):
    with open_executor(1) as executor:
        assert [result for _, result in executor.map(die_once, [tmp_path / "x"], "")] == [
            "survived"
        ]
        numbers = iter(range(10, 100))
        assert next(executor.map(square, numbers, "", total=90)) == (10, 100)
        assert next(numbers) == 12
        with pytest.raises(InputError, match="negative"):
            list(executor.map(square, [1, -1], ""))


@pytest.mark.filterwarnings("error::pytest.PytestUnhandledThreadExceptionWarning")
def test_leaving_just_after_an_item_was_sent_is_quiet():
    with open_executor(1) as executor:
        assert next(executor.map(abs, [-1, -2], "")) == (-1, 1)


def test_a_worker_outlives_a_large_allocation():
    """loky would restart it, and so have it load its networks again and again."""

    def grow(megabytes):
        import builtins
        import time

        if megabytes:
            builtins.held = b"x" * (megabytes << 20)
            time.sleep(1.1)
        return os.getpid()

    with open_executor(1) as executor:
        assert len({pid for _, pid in executor.map(grow, [0, 320, 0], "")}) == 1


def test_the_gpus_share_the_workers(monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "2,5")
    monkeypatch.setattr(local, "count_devices", lambda device: 2)
    with open_executor(3, device="cuda") as executor:
        seen = executor.map(lambda _: os.environ["CUDA_VISIBLE_DEVICES"], range(3), "")
        assert sorted(gpu for _, gpu in seen) == ["2", "2", "5"]
    monkeypatch.undo()
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    with pytest.raises(InputError, match="finds no such device"):
        local.worker_environments(None, "cuda")


def test_loky_s_public_methods_are_enough(monkeypatch):
    def public(*arguments, real=local.loky.ProcessPoolExecutor, **options):
        pool = real(*arguments, **options)
        return SimpleNamespace(submit=pool.submit, shutdown=pool.shutdown)

    monkeypatch.setattr(local.loky, "ProcessPoolExecutor", public)
    with open_executor(1) as executor:
        assert dict(executor.map(abs, [-1], "")) == {-1: 1}
