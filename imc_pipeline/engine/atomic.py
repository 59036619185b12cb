"""The one way in which outputs are written: each is whole or absent, and no user's file is lost.

An output is a file, or several files and folders that belong together. It is written under a lock
into a hidden workspace beside its target, checked there by its writer, and only then swapped in:

    1. The output is written to `new/`, flushed to the disk, and entered in its ledger.
    2. The files that it replaces move out of the way, so that old and new never lie side by side.
       They go to `old/` if the ledger shows that each is as this product wrote it, else to `kept/`.
    3. `new/` is renamed `ready/`, which is the point of no return.
    4. What is in `kept/` gets a name that nothing has, as in `colmap-outdated-2`. The files in
       `ready/` move to their places, and the workspace is removed.

If a command is killed, the next one to use the folder finds a workspace whose lock is free. It
undoes step 2 or finishes step 4, and removes the rest.
"""

import errno
import logging
import os
import re
import shutil
import tempfile
import uuid
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from imc_pipeline.engine.digests import file_digest
from imc_pipeline.engine.ledger import HIDDEN_FOLDER, ledger_path, output_id, written_digests
from imc_pipeline.engine.locks import FOREVER, LOCK_SUFFIX, BusyError, hold, is_free, make_folder
from imc_pipeline.errors import InputError

PARTIAL_SUFFIX = ".imc-partial"
OUTDATED = "-outdated"
_LEFTOVER = re.compile(r"\.[0-9a-f]+\.imc-partial(-wal|-shm)?")
"""An export of 0.3.0 could also leave the two journals of its database."""
_SCRATCH_PREFIX = "imc-scratch-"
_PATIENCE = 1.0
"""In seconds. A command that only swaps, or looks for leftovers, holds a lock for less."""
_LONGEST_STEM, _LONGEST_SUFFIX = 44, 16
"""In characters, of up to four bytes each: with its ending, such a name fits in 255 bytes."""

log = logging.getLogger(__name__)


@contextmanager
def new_output(
    target: Path, replaces: Iterable[str] = (), *, known: Collection[str] = (), wait: bool = False
) -> Iterator[Path]:
    """Yield an empty folder whose contents move into `target.parent` if the block raises nothing.

    `target` is the output's main file or folder, which names its lock and its ledger. A second
    writer is refused, unless it is to `wait`. Files of the same names are replaced, and so are the
    files and folders in `replaces`, which are relative to `target.parent`. Any other file stays,
    also within a folder of the output.

    If any of the replaced files is not as this product wrote it, they are all set aside together.
    `known` has further SHA-256 of files that it wrote, from the record of the earlier output.
    """
    folder = target.parent
    with _workspace(target, FOREVER if wait else _PATIENCE) as workspace:
        (new := workspace / "new").mkdir()
        yield new
        names = _files(new, os.listdir(new))  # noqa: PTH208
        for name in names:
            _check_place(folder, name)
            _flush(new / name)
        outgoing = _files(folder, [*names, *replaces])
        before = {file_digest(folder / n) if (folder / n).is_file() else "" for n in outgoing}
        after = {file_digest(new / name) for name in names}
        ours = before & {*written_digests(target), *known, *after}
        # With the outgoing files, so that the ledger is right wherever the swap stops.
        write_cache_file(ledger_path(target), "\n".join(sorted(ours | after)).encode())
        if ours == before and outgoing == names == [Path(target.name)]:
            (new / target.name).replace(target)
        else:
            _swap(workspace, outgoing, "old" if ours == before else "kept")


def set_aside(target: Path, names: Iterable[str]) -> None:
    """Give the files and folders `names` of the output `target` names that nothing has."""
    if outgoing := _files(target.parent, names):
        with _workspace(target, _PATIENCE) as workspace:
            (workspace / "new").mkdir()
            _swap(workspace, outgoing, "kept")


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield the path at which to write an output of one file, which then replaces `path`."""
    if any(part.endswith(PARTIAL_SUFFIX) for part in path.parts):  # Part of a larger output.
        path.parent.mkdir(parents=True, exist_ok=True)
        yield path
        return
    with new_output(path, wait=True) as new:
        yield new / path.name


def write_bytes(path: Path, content: bytes) -> None:
    with atomic_path(path) as partial:
        partial.write_bytes(content)


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode())


def write_cache_file(path: Path, content: bytes) -> None:
    """Whole or absent too, but without a lock or a ledger: a cache has many files, all its own."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}{PARTIAL_SUFFIX}")
    try:
        partial.write_bytes(content)
        _flush(partial)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """A private temporary folder. If its command is killed, the next one to ask removes it."""
    # `files` is made once the lock is held, so one beside a free lock has been abandoned.
    for files in Path(tempfile.gettempdir()).glob(f"{_SCRATCH_PREFIX}*{PARTIAL_SUFFIX}/files"):
        with suppress(OSError):
            if _is_this_user_s(files.parent) and is_free(files.with_name(LOCK_SUFFIX)):
                shutil.rmtree(files.parent)
    root = Path(tempfile.mkdtemp(PARTIAL_SUFFIX, _SCRATCH_PREFIX))
    try:
        with hold(root / LOCK_SUFFIX):
            (root / "files").mkdir()
            yield root / "files"
    finally:
        shutil.rmtree(root, ignore_errors=True)


def remove_partials(folder: Path) -> None:
    """Clear up after this user's killed commands in `folder`. Outputs in progress are left alone.

    Files of a cache have no locks, so a cache's folder must not be in use.
    """
    for leftover in _leftovers(folder):
        with suppress(BusyError, OSError):
            if not _is_this_user_s(leftover):
                continue
            if leftover.is_dir():
                with hold(_lock_of(leftover)):
                    _settle(leftover)
            else:
                leftover.unlink()


def finish_swaps(folder: Path) -> None:
    """Before reading from `folder`, make whole any output that is half replaced, or refuse it."""
    for workspace in _leftovers(folder):
        if any(os.path.lexists(workspace / step) for step in ("old", "kept", "ready")):
            try:
                with hold(_lock_of(workspace), seconds=_PATIENCE):
                    _settle(workspace)
            except (BusyError, OSError):
                raise InputError(
                    f"the files in {folder} are only half replaced: let the command that writes "
                    "them end, or repeat it"
                ) from None


@contextmanager
def _workspace(target: Path, seconds: float) -> Iterator[Path]:
    folder = target.parent
    workspace = folder / f".{output_id(target)}{PARTIAL_SUFFIX}"
    make_folder(folder)
    with suppress(FileExistsError):
        (folder / HIDDEN_FOLDER).mkdir()
        with suppress(OSError):  # Whoever may write to the folder may lock outputs in it.
            shutil.copymode(folder, folder / HIDDEN_FOLDER)
    with hold(_lock_of(workspace), f"another command is writing {target}", seconds):
        _settle(workspace)
        remove_partials(folder)
        try:
            workspace.mkdir()
            yield workspace
        finally:
            _settle(workspace)


def _leftovers(folder: Path) -> list[Path]:
    with suppress(FileNotFoundError, NotADirectoryError, PermissionError):
        return [folder / name for name in os.listdir(folder) if _LEFTOVER.fullmatch(name)]  # noqa: PTH208
    return []


def _lock_of(workspace: Path) -> Path:
    return workspace.parent / HIDDEN_FOLDER / f"{workspace.stem[1:]}.lock"


def _swap(workspace: Path, outgoing: list[Path], into: str) -> None:
    folder = workspace.parent
    for name in reversed(outgoing):
        _move(folder / name, workspace / into / name)
    (workspace / "new").rename(workspace / "ready")
    _settle(workspace)
    for emptied in sorted({above for name in outgoing for above in name.parents[:-1]})[::-1]:
        with suppress(OSError):
            (folder / emptied).rmdir()


def _settle(workspace: Path) -> None:
    """Finish a swap that is past its point of no return, undo any other, and remove the rest."""
    if workspace.is_symlink() or not workspace.is_dir():
        workspace.unlink(missing_ok=True)
        return
    folder = workspace.parent
    ready, old, kept = (workspace / step for step in ("ready", "old", "kept"))
    if ready.exists():
        _give_unused_names(_entries(kept), folder)
    for source in (ready,) if ready.exists() else (old, kept):
        _move_contents(source, folder)
    # First, since old files without `ready` beside them would be moved back.
    if old.exists():
        shutil.rmtree(old)
    shutil.rmtree(workspace)


def _give_unused_names(paths: list[Path], folder: Path) -> None:
    """Move them into `folder`, all with the same number."""
    for number in count(1):
        ending = OUTDATED + f"-{number}" * (number > 1)
        places = [
            folder / (p.stem[:_LONGEST_STEM] + ending + p.suffix[:_LONGEST_SUFFIX]) for p in paths
        ]
        if not any(map(os.path.lexists, places)):
            break
    for path, place in zip(paths, places, strict=True):
        path.rename(place)
    if paths:
        log.warning(
            "set aside the earlier %s in %s, as %s",
            ", ".join(path.name for path in paths),
            folder,
            ", ".join(place.name for place in places),
        )


def _move_contents(source: Path, target: Path) -> None:
    """A folder that `target` lacks arrives in one step."""
    for path in _entries(source):
        place = target / path.name
        if path.is_dir() and not path.is_symlink() and place.is_dir():
            _move_contents(path, place)
            continue
        if os.path.lexists(place):  # It was put there after a kill.
            _give_unused_names([place], target)
        _move(path, place)


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        source.replace(target)
    except OSError as error:
        if error.errno != errno.EXDEV:  # A folder of the output may be a link to another disk.
            raise
        write_cache_file(target, source.read_bytes())
        source.unlink()


def _entries(folder: Path) -> list[Path]:
    return _records_last(folder.iterdir()) if folder.is_dir() and not folder.is_symlink() else []


def _files(folder: Path, names: Iterable[Path | str]) -> list[Path]:
    """Whatever but folders lies at or below these names in `folder`, by its path from there."""
    paths = {path for name in names for path in (folder / name, *(folder / name).rglob("*"))}
    present = (path for path in paths if os.path.lexists(path) and not path.is_dir())
    return _records_last(path.relative_to(folder) for path in present)


def _records_last(paths: Iterable[Path]) -> list[Path]:
    """An output's record is JSON. It comes last and goes first, so it vouches for the rest."""
    return sorted(paths, key=lambda path: (path.suffix == ".json", path))


def _check_place(folder: Path, name: Path) -> None:
    if (folder / name).is_dir():
        raise InputError(f"{folder / name} is a folder, where a file is to be written")
    for above in (folder / part for part in name.parents):
        if os.path.lexists(above) and not above.is_dir():
            raise InputError(f"{above} is a file, where a folder is needed")
        if above.is_dir() and not os.access(above, os.W_OK):
            raise InputError(f"{above} cannot be written to")


def _flush(path: Path) -> None:
    with path.open("rb+") as file:
        os.fsync(file.fileno())


def _is_this_user_s(path: Path) -> bool:
    return not hasattr(os, "getuid") or path.lstat().st_uid == os.getuid()
