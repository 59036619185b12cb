"""What the executor needs of a pool of workers."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol, TypeVar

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
    """Does the work in this process."""

    def map(
        self, function: Callable[[Item], Result], items: Iterator[Item]
    ) -> Iterator[tuple[Item, Result]]:
        return ((item, function(item)) for item in items)

    def close(self) -> None:
        """It has no workers to stop."""
