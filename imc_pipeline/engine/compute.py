"""Caching, resuming and parallelism, for any stage."""

import os
import threading
import time
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Generic, TypeVar

from imc_pipeline.engine.cache import Cache, Receipt, Record
from imc_pipeline.engine.executor import Executor, Failure

Name = TypeVar("Name", bound=Hashable)
Job = Callable[[], Callable[[], Record | Failure]]
"""Goes to a worker, where it loads what it needs and returns the work. Only the work is timed."""


@dataclass(frozen=True)
class Outcome(Generic[Name]):
    """Each name of a stage is in one of `done` and `failed`."""

    done: dict[Name, Receipt] = field(default_factory=dict)
    failed: dict[Name, str] = field(default_factory=dict)

    @classmethod
    def joined(cls, parts: Iterable["Outcome[Name]"]) -> "Outcome[Name]":
        whole = cls()
        for part in parts:
            whole.done.update(part.done)
            whole.failed.update(part.failed)
        return whole

    @property
    def seconds(self) -> float:
        """What the results took when they were computed; one that names share counts once.

        That is processor time, but wall time for workers on a GPU.
        """
        return sum({receipt.key: receipt.seconds for receipt in self.done.values()}.values())


def compute(
    executor: Executor,
    cache: Cache[Record],
    keys: Mapping[Name, str],
    job: Callable[[Name], Job[Record]],
    description: str,
) -> Outcome[Name]:
    """See that `cache` holds a result for each key, running the `job` of those that lack one.

    Each result is stored as it arrives. A failure is not, so the next run tries it again.
    """
    names = {key: name for name, key in keys.items()}
    receipts = {key: receipt for key in names if (receipt := cache.find(key))}
    missing = [key for key in names if key not in receipts]
    reasons = {}
    jobs = ((key, job(names[key])) for key in missing)
    # A worker that waits for its GPU need not use the processor.
    timed = partial(_work, time.perf_counter if executor.on_gpu else _processor_time)
    for (key, _), result in executor.map(timed, jobs, description, len(missing)):
        if isinstance(result, Failure):
            reasons[key] = result.reason
        else:
            receipts[key] = cache.put(key, *result)
    return Outcome(
        {name: receipts[key] for name, key in keys.items() if key in receipts},
        {name: reasons[key] for name, key in keys.items() if key in reasons},
    )


def _work(clock: Callable[[], float], item: tuple[str, Job[Any]]) -> Any:
    """A `Failure`, or the record and its seconds."""
    work = item[1]()
    start = clock()
    result = work()
    return result if isinstance(result, Failure) else (result, clock() - start)


def _processor_time() -> float:
    """That of a worker and of the programs that it ran, which a busy machine does not inflate."""
    if threading.current_thread() is not threading.main_thread():
        return time.thread_time()  # The other threads of a Dask worker have jobs of their own.
    times = os.times()
    return time.process_time() + times.children_user + times.children_system
