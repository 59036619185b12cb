"""One run at a time in a folder."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from imc_pipeline.errors import InputError


@contextmanager
def lock_folder(folder: Path) -> Iterator[None]:
    """Create and hold `folder`. The system drops the lock of a process that is killed."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, where a folder is needed")
    folder.mkdir(parents=True, exist_ok=True)
    try:
        held = FileLock(folder / ".imc-lock").acquire(blocking=False)
    except Timeout as error:
        raise InputError(f"another run is using {folder}") from error
    with held:
        yield
