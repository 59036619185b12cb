"""Ways to keep bytes under a key. On disk, a value is whole or absent after a kill."""

import errno
import logging
import sqlite3
import threading
from collections.abc import Hashable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from imc_pipeline.engine.atomic import write_cache_file

BUSY_SECONDS = 120
"""The wait for a file that other runs are writing, which can be long on a network drive."""

log = logging.getLogger(__name__)

# These say that the machine is at fault. Any other error says that the file is.
_SYSTEM_ERRORS = {
    sqlite3.SQLITE_FULL: errno.ENOSPC,
    sqlite3.SQLITE_IOERR: errno.EIO,
    sqlite3.SQLITE_CANTOPEN: errno.EACCES,
    sqlite3.SQLITE_PERM: errno.EACCES,
    sqlite3.SQLITE_READONLY: errno.EACCES,
    sqlite3.SQLITE_BUSY: errno.EBUSY,
}


class Store(Hashable, Protocol):
    def get(self, key: str) -> bytes | None: ...

    def put(self, key: str, value: bytes) -> None: ...


class MemoryStore:
    """Values that this process alone can read, until it closes the store."""

    def __init__(self) -> None:
        self._values: dict[str, bytes] = {}

    def get(self, key: str) -> bytes | None:
        return self._values.get(key)

    def put(self, key: str, value: bytes) -> None:
        self._values[key] = value

    def close(self) -> None:
        self._values.clear()


@dataclass(frozen=True)
class FileStore:
    """One file a value, which any worker can read."""

    folder: Path

    def get(self, key: str) -> bytes | None:
        try:
            return (self.folder / key).read_bytes()
        except FileNotFoundError:
            return None

    def put(self, key: str, value: bytes) -> None:
        write_cache_file(self.folder / key, value)


class TableStore:
    """Many small values in 16 SQLite files, so that a ruined file loses a sixteenth of them.

    Several processes may use the files at once, and take turns by SQLite's own locks.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._connections: dict[Path, sqlite3.Connection] = {}
        self._lock = threading.RLock()

    def get(self, key: str) -> bytes | None:
        if not self._shard(key).exists():
            return None
        with self._lock:
            row = self._execute("SELECT CAST(value AS BLOB) FROM entries WHERE key = ?", key)
        return row[0] if row else None

    def put(self, key: str, value: bytes) -> None:
        with self._lock:
            self._execute("REPLACE INTO entries VALUES (?, ?)", key, value)

    def close(self) -> None:
        while self._connections:
            self._connections.popitem()[1].close()

    def _shard(self, key: str) -> Path:
        return self.folder / f"{key[0]}.sqlite"

    def _execute(self, statement: str, key: str, *values: bytes) -> Any:
        shard = self._shard(key)
        try:
            return self._connect(shard).execute(statement, (key, *values)).fetchone()
        except (sqlite3.DatabaseError, UnicodeDecodeError) as error:
            cause = getattr(error, "sqlite_errorcode", 0)
            replaced = cause == sqlite3.SQLITE_READONLY_DBMOVED  # Another run found it damaged.
            if not replaced and (code := _SYSTEM_ERRORS.get(cause & 0xFF)):
                raise OSError(code, str(error), str(shard)) from error
        self.close()
        if not replaced:
            log.warning("the cache file %s is damaged: its results will be computed again", shard)
            shard.unlink(missing_ok=True)
        return self._connect(shard).execute(statement, (key, *values)).fetchone()

    def _connect(self, shard: Path) -> sqlite3.Connection:
        if shard not in self._connections:
            self.folder.mkdir(parents=True, exist_ok=True)
            # Every statement commits. The default journal, unlike WAL, works on network drives.
            connection = sqlite3.connect(
                shard, BUSY_SECONDS, isolation_level=None, check_same_thread=False
            )
            self._connections[shard] = connection
            connection.execute("PRAGMA synchronous = NORMAL")
            connection.execute("PRAGMA cache_size = 32")  # Pages. Few values are read twice.
            connection.execute("CREATE TABLE IF NOT EXISTS entries (key TEXT PRIMARY KEY, value)")
        return self._connections[shard]
