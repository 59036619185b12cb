"""What the executor needs of a pool of workers."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol, TypeVar

from imc_pipeline.engine.process import one_torch_thread

Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Failure:
    """Stands for the result of an item that killed the process working on it."""

    reason: str


class Pool(Protocol):
    def map(
        self, function: Callable[[Item], Result], items: Iterator[Item]
    ) -> Iterator[tuple[Item, Result | Failure]]: ...

    def close(self) -> None: ...


class InlinePool:
    """Does the work in this process, with the results that a worker would get."""

    def map(
        self, function: Callable[[Item], Result], items: Iterator[Item]
    ) -> Iterator[tuple[Item, Result]]:
        for item in items:
            with one_torch_thread():
                result = function(item)
            yield item, result

    def close(self) -> None:
        """It has no workers to stop."""
