"""Workers behind a Dask scheduler."""

import logging
import multiprocessing
import threading
from collections.abc import Callable, Iterator
from itertools import islice

from imc_pipeline.engine.local import LocalPool
from imc_pipeline.engine.pool import Failure, Item, Result
from imc_pipeline.engine.process import prepare_worker
from imc_pipeline.errors import InputError

try:
    import distributed
except ImportError as error:
    raise InputError('--scheduler needs Dask: pip install ".[dask]"') from error

QUEUED_PER_THREAD = 3
"""Enough that no worker waits for its next item."""
GPU = "GPU"
"""The resource by which a worker says that it has one."""

log = logging.getLogger(__name__)
_children = threading.local()


class ClusterPool:
    def __init__(self, address: str, apart: bool = False, on_gpu: bool = False) -> None:
        self._address, self._on_gpu = address, on_gpu
        self._call = _call_in_child if apart else _call
        try:
            self._client = distributed.Client(address, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers at {address}") from error
        if not self._client.nthreads():
            log.warning("the scheduler at %s has no workers yet: waiting for them", address)

    def map(
        self, function: Callable[[Item], Result], items: Iterator[Item]
    ) -> Iterator[tuple[Item, Result | Failure]]:
        # Dask blames a worker's death on all the items that it held: try those again alone.
        suspects = []
        for item, result in self._stream(function, items):
            if isinstance(result, Failure):
                suspects.append(item)
            else:
                yield item, result
        for item in suspects:
            yield from self._stream(function, iter([item]))

    def _stream(
        self, function: Callable[[Item], Result], items: Iterator[Item]
    ) -> Iterator[tuple[Item, Result | Failure]]:
        running: dict[distributed.Future, Item] = {}
        finished = distributed.as_completed(loop=self._client.loop)
        try:
            suited = self._suited_workers()
            while True:
                # Asked each round, since workers join and leave.
                threads = self._client.nthreads()
                if suited.keys() != threads.keys():
                    suited = self._suited_workers()
                names = [name for name in threads if suited.get(name)] or list(threads)
                room = QUEUED_PER_THREAD * max(1, sum(threads[name] for name in names))
                # Not a strict demand, lest an item wait for ever for a worker that has left.
                wish = {"workers": names, "allow_other_workers": True}
                options = wish if len(names) < len(threads) else {}
                for item in islice(items, max(0, room - len(running))):
                    future = self._client.submit(self._call, function, item, pure=False, **options)
                    running[future] = item
                    finished.add(future)
                if not running:
                    return
                for future in finished.next_batch():
                    yield running.pop(future), _outcome(future)
        except (OSError, distributed.CancelledError) as error:
            if self._client.status == "running":
                raise
            raise InputError(
                f"lost the Dask scheduler at {self._address}: the same command resumes"
            ) from error

    def _suited_workers(self) -> dict[str, bool]:
        """Whether each is of the kind that this pool's work is for."""
        workers = self._client.scheduler_info(n_workers=-1)["workers"]
        return {name: (GPU in own["resources"]) == self._on_gpu for name, own in workers.items()}

    def close(self) -> None:
        self._client.close()


def _outcome(future: "distributed.Future[Result]") -> Result | Failure:
    try:
        return future.result()
    except distributed.KilledWorker:
        return Failure("the process crashed")


def _call(function: Callable[[Item], Result], item: Item) -> Result:
    prepare_worker()
    return function(item)


def _call_in_child(function: Callable[[Item], Result], item: Item) -> Result | Failure:
    """Each thread of a Dask worker keeps one child, which ends with the worker."""
    if not hasattr(_children, "pool"):
        multiprocessing.current_process().daemon = False  # A daemon may have no children.
        _children.pool = LocalPool([{}])
    ((_, result),) = _children.pool.map(function, iter([item]))
    return result
