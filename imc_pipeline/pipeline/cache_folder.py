"""A run's cache folder, and the key under which each result lies in it."""

import uuid
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from imc_pipeline.engine.atomic import remove_partials
from imc_pipeline.engine.cache import Cache, Receipt
from imc_pipeline.engine.digests import digest
from imc_pipeline.engine.stores import FileStore, MemoryStore, Store, TableStore
from imc_pipeline.photos.scenes import Pair
from imc_pipeline.pipeline.stage_order import DENSE, EXTRACT, PAIR_STAGES, RECORDS, VERIFY
from imc_pipeline.records import Features, Matches, PointMatches

FORMAT = "v1"
SNAP = "snap"
"""The table of dense matches that were carried over to keypoints."""
ASSEMBLED = "assembled"
"""The table of matches that were read from files, merged or joined."""
_INDEX, _REDONE = "index", "redone"


@dataclass(frozen=True)
class Passed:
    """The record of a check that found nothing wrong."""


@dataclass(frozen=True, eq=False)
class PairIndex:
    """Where the matches of a scene's pairs lie in the cache."""

    table: str
    images: tuple[str, ...]
    pairs: np.ndarray
    """(P, 2) indices into `images`."""
    key_bytes: np.ndarray
    """(32 P,) uint8."""

    @classmethod
    def of(cls, table: str, receipts: Mapping[Pair, Receipt]) -> Self:
        images, pairs = np.unique(np.array(list(receipts), str), return_inverse=True)
        keys = bytes.fromhex("".join(receipt.key for receipt in receipts.values()))
        rows = pairs.reshape(-1, 2).astype(np.int32)
        return cls(table, tuple(images.tolist()), rows, np.frombuffer(keys, np.uint8))

    def keys(self) -> dict[Pair, str]:
        rows = zip(self.pairs.tolist(), self.key_bytes.reshape(-1, 32), strict=True)
        return {(self.images[a], self.images[b]): key.tobytes().hex() for (a, b), key in rows}


@dataclass(frozen=True)
class _Overlay:
    """Reads from both stores, and writes to the first."""

    first: Store
    second: Store

    def get(self, key: str) -> bytes | None:
        return self.first.get(key) or self.second.get(key)

    def put(self, key: str, value: bytes) -> None:
        self.first.put(key, value)


class Caches:
    """The results of every stage. Keys hold no paths, so any runs may share one folder.

    The results in a cache folder `behind` this one are found too, and it is left as it is.
    Without a folder, results stay in memory until the caches are closed.
    """

    def __init__(self, folder: Path | None, behind: Path | None = None) -> None:
        self.folder, self._behind = (folder or Path()).resolve(), behind
        self._in_memory = folder is None
        self._open: list[TableStore | MemoryStore] = []
        self.features = Cache(Features, self._store(FileStore, EXTRACT.name))
        self.assembled_features = Cache(Features, self.features.store)
        """They lie among the extracted ones, and are not counted with them."""
        self.checks = Cache(Passed, self._store(TableStore, "checks"))
        records: dict[str, Any] = {stage.name: RECORDS[stage.gives] for stage in PAIR_STAGES}
        records |= {DENSE.name: PointMatches, SNAP: Matches, ASSEMBLED: Matches}
        self.pairs: dict[str, Cache[Any]] = {
            name: Cache(record, self._store(TableStore, name)) for name, record in records.items()
        }
        """What is known of pairs before verification, by the name of its table."""
        self.inliers = Cache(Matches, self._store(TableStore, VERIFY))
        self.indexes = Cache(PairIndex, self._store(FileStore, _INDEX))
        self._renewed = self._store(FileStore, _REDONE)

    def added(self) -> dict[str, int]:
        """How many results each stage has added so far."""
        pairs = {stage.name: self.pairs[stage.name] for stage in (*PAIR_STAGES, DENSE)}
        caches = {EXTRACT.name: self.features, **pairs, VERIFY: self.inliers}
        return {name: cache.added for name, cache in caches.items()}

    def renew(self, key: str) -> None:
        """Give a method another `current` key, under which it has no results yet.

        The old results stay for the outputs that refer to them, and a run that is stopped while it
        redoes a stage resumes like any other.
        """
        self._renewed.put(key, uuid.uuid4().bytes)

    def current(self, key: str) -> str:
        return digest(key, salt.hex()) if (salt := self._renewed.get(key)) else key

    def remove_partials(self) -> None:
        """Clear up after killed runs. No other run may be using the folder."""
        for name in (EXTRACT.name, _INDEX, _REDONE):
            remove_partials(self.folder / FORMAT / name)

    def close(self) -> None:
        for store in self._open:
            store.close()

    def _store(self, kind: type[FileStore | TableStore], name: str) -> Store:
        if self._in_memory:
            self._open.append(memory := MemoryStore())
            return memory
        stores = [kind(top / FORMAT / name) for top in (self.folder, self._behind) if top]
        self._open += [store for store in stores if isinstance(store, TableStore)]
        return _Overlay(*stores) if self._behind else stores[0]


def pair_result_key(method_key: str, a: str, b: str, taken: Iterable[Receipt | None]) -> str:
    """`a` and `b` are the digests of the images' features, and `taken` the stage's other inputs."""
    return digest(method_key, a, b, *(receipt.digest if receipt else None for receipt in taken))
