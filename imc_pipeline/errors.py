"""The one exception that means "the input is wrong", as opposed to "the program is wrong"."""

import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager

_OUT_OF_MEMORY = re.compile(
    "can't allocate memory|out of memory|not enough memory|insufficient memory|bad_alloc", re.I
)
"""How torch, OpenCV and C++ say it, none of them with a MemoryError."""


class InputError(Exception):
    """Bad input. The message is one line that names the cause; the command prints just that."""


@contextmanager
def enough_memory(work: str, cure: str) -> Iterator[None]:
    """Turn running out of memory into one line about the `work` and its `cure`."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        if isinstance(error, MemoryError) or _OUT_OF_MEMORY.search(str(error)):
            raise InputError(f"ran out of memory {work}: {cure}") from None
        raise


def some(names: Collection[str]) -> str:
    """The first few names, and how many more there are."""
    shown = ", ".join(map(repr, sorted(names)[:3]))
    return shown if len(names) <= 3 else f"{shown} and {len(names) - 3} more"
