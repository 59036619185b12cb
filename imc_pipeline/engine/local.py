"""Worker processes on this machine."""

import math
import os
import re
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import closing, contextmanager
from itertools import cycle, islice
from typing import Any

from joblib.externals import loky
from joblib.externals.loky import process_executor

from imc_pipeline.engine.devices import count_devices
from imc_pipeline.engine.pool import Failure, Item, Result
from imc_pipeline.engine.process import WORKER_ENVIRONMENT, prepare_worker
from imc_pipeline.errors import InputError

ATTEMPTS = 2
"""A process can die through no fault of its item, as when the machine runs out of memory."""
WORKERS_A_GPU = 4
"""By default. A pair is many small operations, so one process would leave its GPU waiting."""


class LocalPool:
    """Each worker holds one item at a time, so a crash has one culprit and no other victim."""

    def __init__(self, environments: list[dict[str, str]]) -> None:
        self._workers = [_Worker(environment) for environment in environments]

    def map(
        self, function: Callable[[Item], Result], items: Iterator[Item]
    ) -> Iterator[tuple[Item, Result | Failure]]:
        running: dict[Future[Result], tuple[_Worker, Item, int]] = {}

        def start(worker: _Worker, item: Item, attempt: int = 1) -> None:
            running[worker.submit(function, item)] = worker, item, attempt

        for worker, item in zip(self._workers, items, strict=False):
            start(worker, item)
        while running:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                worker, item, attempt = running.pop(future)
                try:
                    result: Result | Failure = future.result()
                except process_executor.TerminatedWorkerError as error:
                    worker.close()
                    if attempt < ATTEMPTS:
                        start(worker, item, attempt + 1)
                        continue
                    cause = re.search(r"SIG[A-Z]+", str(error))
                    result = Failure("the process crashed" + (f" ({cause[0]})" if cause else ""))
                for following in islice(items, 1):
                    start(worker, following)
                yield item, result

    def close(self) -> None:
        for worker in self._workers:
            worker.close()


def worker_environments(workers: int | None, device: str) -> list[dict[str, str]]:
    """What each worker adds to its environment: on CUDA, the one GPU that it may see."""
    cores = loky.cpu_count(only_physical_cores=True)
    if device == "cpu":
        return [{}] * (workers or cores)
    if device not in ("cuda", "mps"):
        raise InputError(f"--device must be cpu, cuda or mps, not {device!r}")
    with closing(_Worker({})) as probe:
        count = probe.submit(count_devices, device).result()
    workers = workers or max(count, min(cores, WORKERS_A_GPU * count))
    if device == "mps":
        return [{}] * workers
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    names = visible.split(",")[:count] if visible else map(str, range(count))
    return [{"CUDA_VISIBLE_DEVICES": name} for name in islice(cycle(names), workers)]


class _Worker:
    """One process, started when first needed and again after it has died."""

    def __init__(self, environment: dict[str, str]) -> None:
        # A crash is reported in one line; loky would add a stack dump that nobody asked for.
        quiet = {"PYTHONFAULTHANDLER": os.environ.get("PYTHONFAULTHANDLER", "")}
        self._environment = WORKER_ENVIRONMENT | quiet | environment
        self._process: loky.ProcessPoolExecutor | None = None
        self._latest: Future[Any] | None = None

    def submit(self, function: Callable[[Item], Result], item: Item) -> Future[Result]:
        with _interrupts_held():
            self._latest = self._submit(function, item)
        return self._latest

    def _submit(self, function: Callable[[Item], Result], item: Item) -> Future[Result]:
        if self._process is not None:
            try:
                return self._process.submit(function, item)
            except process_executor.TerminatedWorkerError:
                self.close()
        self._process = loky.ProcessPoolExecutor(
            1, initializer=_initialise, initargs=(os.getpid(),), env=self._environment
        )
        return self._process.submit(function, item)

    def close(self) -> None:
        if self._process is not None:
            # loky's own thread fails if it is shut down before it has picked up a new item.
            while self._latest and not (self._latest.running() or self._latest.done()):
                time.sleep(0.001)
            # loky has no public way to this thread. Without it, the cost is the warning below.
            feeder = getattr(getattr(self._process, "_call_queue", None), "_thread", None)
            self._process.shutdown(kill_workers=True)
            if isinstance(feeder, threading.Thread):
                # It frees the queue's semaphores. If Python exits meanwhile, loky warns of a leak.
                feeder.join(timeout=1)
            self._process = None


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Delay Ctrl-C. A process started meanwhile inherits that, so it never prints a traceback."""
    if sys.platform == "win32":
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _initialise(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    prepare_worker()
    # loky takes a loaded network for a leak and restarts the worker; it has no switch for that.
    # A loky that no longer reads this name would cost those restarts, and nothing else.
    process_executor._MEMORY_LEAK_CHECK_DELAY = math.inf
    if sys.platform != "win32":
        threading.Thread(target=_exit_with, args=(parent,), daemon=True).start()


def _exit_with(parent: int) -> None:
    """A parent that is killed cannot stop its workers, so they watch it."""
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)
