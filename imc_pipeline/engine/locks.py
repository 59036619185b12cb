"""One command at a time for a folder or an output.

The system drops the lock of a process that is killed, so no lock ever has to be removed by hand.
Lock files stay in place: were one removed, two commands could each hold a file of its name.
"""

import uuid
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from imc_pipeline.errors import InputError

LOCK_SUFFIX = ".imc-lock"
FOREVER = -1.0
"""As the seconds to wait for a lock."""


class BusyError(InputError):
    """Another command holds a lock."""


def lock_folder(folder: Path) -> AbstractContextManager[None]:
    """Create and hold `folder`. Whatever changes a scene's results or models holds its folder."""
    return hold(folder / LOCK_SUFFIX, f"another run is using {folder}, or a reconstruction is")


@contextmanager
def share_folder(folder: Path, tidy: Callable[[], None]) -> Iterator[None]:
    """Use `folder` beside any other commands. One that finds itself alone calls `tidy` first.

    Each user holds a lock of its own. They enter one at a time, so none starts during the tidying,
    and none can take the lock of a user that has ended while that lock is being removed.
    """
    users = folder / ".imc-users"
    with ExitStack() as stack:
        with hold(folder / LOCK_SUFFIX, seconds=FOREVER):
            for ended in filter(is_free, list(users.glob(f"*{LOCK_SUFFIX}"))):
                ended.unlink(missing_ok=True)
            if not any(users.glob(f"*{LOCK_SUFFIX}")):
                tidy()
            stack.enter_context(hold(users / f"{uuid.uuid4().hex}{LOCK_SUFFIX}"))
        yield


def is_free(lock: Path) -> bool:
    with suppress(BusyError, PermissionError), hold(lock):
        return True
    return False


@contextmanager
def hold(lock: Path, refusal: str = "", seconds: float = 0) -> Iterator[None]:
    """Hold the file `lock`, or after waiting for `seconds` raise a `BusyError` with `refusal`."""
    make_folder(lock.parent)
    try:
        held = FileLock(lock).acquire(timeout=seconds)
    except Timeout:
        raise BusyError(refusal) from None
    with held:
        yield


def make_folder(folder: Path) -> None:
    nearest = next(above for above in (folder, *folder.absolute().parents) if above.exists())
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file, where a folder is needed")
    folder.mkdir(parents=True, exist_ok=True)
