"""Mapping a function over items in other processes, here or on a cluster."""

from collections.abc import Callable, Iterable, Iterator, Sequence, Sized
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from operator import call

from imc_pipeline.engine.pool import Failure, InlinePool, Item, Pool, Result
from imc_pipeline.engine.progress import progress_bar
from imc_pipeline.errors import InputError
from imc_pipeline.load_order import pycolmap_came_first

__all__ = [
    "IN_THIS_PROCESS",
    "Executor",
    "Failure",
    "call_apart",
    "check_workers",
    "open_executor",
    "progress_bar",
]


@dataclass(frozen=True)
class Executor:
    pool: Pool
    shows_progress: bool = True
    on_gpu: bool = False

    def map(
        self,
        function: Callable[[Item], Result],
        items: Iterable[Item],
        description: str,
        total: int | None = None,
    ) -> Iterator[tuple[Item, Result | Failure]]:
        """Yield each item with its result, in the order in which they finish.

        An item whose process dies is tried again, and gives a `Failure` if it keeps killing its
        process. An exception from `function` is raised here. Items are drawn only as workers
        come free, so they may be a generator of `total` large values.
        """
        if not self.shows_progress:
            yield from self.pool.map(function, iter(items))
            return
        with progress_bar(description, len(items) if isinstance(items, Sized) else total) as bar:
            for finished in self.pool.map(function, iter(items)):
                bar.update()
                yield finished

    def call_all(self, jobs: Sequence[Callable[[], Result]], description: str) -> list[Result]:
        """The jobs' results in their order, for work that is of no use unless all of it is done."""
        results = {}
        for job, result in self.map(call, jobs, description):
            if isinstance(result, Failure):
                raise InputError(f"{description} failed: {result.reason}")
            results[id(job)] = result
        return [results[id(job)] for job in jobs]


IN_THIS_PROCESS = Executor(InlinePool())


def check_workers(workers: int | None) -> None:
    if workers is not None and workers < 1:
        raise InputError(f"--workers must be at least 1, not {workers}")


@contextmanager
def open_executor(
    workers: int | None = None,
    scheduler: str | None = None,
    device: str = "cpu",
    *,
    apart: bool = False,
) -> Iterator[Executor]:
    """Workers with one thread each: a Dask scheduler's, or else processes on this machine.

    These number `workers`, by default one for each core; on a GPU `device`, a few for each GPU.
    Of a cluster, a GPU `device` takes the workers that declare a GPU, and "cpu" the others.
    Local processes are always new. A cluster's outlive a command, so work that must stay `apart`
    from the libraries that they have loaded goes to a child of each.
    """
    check_workers(workers)
    pool: Pool
    if scheduler is None:
        from imc_pipeline.engine.local import LocalPool, worker_environments

        pool = LocalPool(worker_environments(workers, device))
    else:
        from imc_pipeline.engine.cluster import ClusterPool

        pool = ClusterPool(scheduler, apart, on_gpu=device != "cpu")
    with closing(pool):
        yield Executor(pool, on_gpu=device != "cpu")


def call_apart(work: Callable[[], Result], description: str) -> Result:
    """Do the work in a new process, so that the libraries which it loads stay out of this one."""
    with open_executor(1) as executor:
        return replace(executor, shows_progress=False).call_all([work], description)[0]


def call_with_zlib(work: Callable[[], Result]) -> Result:
    """Do work that compresses, in a new process if it would abort this one."""
    return call_apart(work, "compressing") if pycolmap_came_first() else work()
