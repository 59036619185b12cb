"""Results kept under a digest of whatever made them, and checked whenever they are read."""

import hashlib
import json
import logging
import struct
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
import safetensors.numpy

from imc_pipeline.engine.stores import Store
from imc_pipeline.errors import InputError

Record = TypeVar("Record")
"""A dataclass whose fields are arrays, or else numbers, strings and tuples of them."""

_HEADER = struct.Struct("<32sd")  # A checksum and the seconds that the result took.
_PLAIN_FIELDS = ".json"

log = logging.getLogger(__name__)


class LostResultError(InputError):
    """A result that was in the cache is gone or damaged."""


@dataclass(frozen=True, slots=True)
class Receipt:
    """Stands for a cached result, without its bulk."""

    key: str
    digest: str
    """Of the result itself. Later stages are keyed by this, so they never outlive their input."""
    seconds: float


@dataclass
class Cache(Generic[Record]):
    """The results of one stage."""

    kind: type[Record]
    store: Store
    added: int = 0
    """How many results have been put through this object."""
    added_bytes: int = 0

    def put(self, key: str, record: Record, seconds: float) -> Receipt:
        return self._put(key, encode(record), seconds)

    def keep(self, record: Record) -> Receipt:
        """Store a record that is quick to make under its own digest, unless it is there."""
        key = hashlib.sha256(payload := encode(record)).hexdigest()
        return self.find(key) or self._put(key, payload, 0.0)

    def _put(self, key: str, payload: bytes, seconds: float) -> Receipt:
        receipt = Receipt(key, hashlib.sha256(payload).hexdigest(), seconds)
        self.store.put(key, _HEADER.pack(_checksum(receipt), seconds) + payload)
        self.added += 1
        self.added_bytes += len(payload)
        return receipt

    def find(self, key: str) -> Receipt | None:
        found = self._load(key)
        return found[0] if found else None

    def read(self, key: str) -> Record:
        if (found := self._load(key)) is None:
            raise LostResultError(
                "a result is missing from the cache: repeat the run to compute it"
            )
        return decode(self.kind, found[1])

    def _load(self, key: str) -> tuple[Receipt, bytes] | None:
        if (stored := self.store.get(key)) is None:
            return None
        if len(stored) >= _HEADER.size:
            checksum, seconds = _HEADER.unpack_from(stored)
            payload = stored[_HEADER.size :]
            receipt = Receipt(key, hashlib.sha256(payload).hexdigest(), seconds)
            if checksum == _checksum(receipt):
                return receipt, payload
        log.warning("cached %s %.12s: damaged, to be computed again", self.kind.__name__, key)
        return None


def _checksum(receipt: Receipt) -> bytes:
    return hashlib.sha256(f"{receipt.key} {receipt.digest} {receipt.seconds}".encode()).digest()


def encode(record: Any) -> bytes:
    fields = vars(record)
    arrays = {k: np.ascontiguousarray(v) for k, v in fields.items() if isinstance(v, np.ndarray)}
    plain = json.dumps(
        {k: v for k, v in fields.items() if k not in arrays}, default=np.generic.item
    )
    return safetensors.numpy.save(arrays | {_PLAIN_FIELDS: np.frombuffer(plain.encode(), np.uint8)})


def decode(kind: type[Record], payload: bytes) -> Record:
    arrays = safetensors.numpy.load(payload)
    plain = json.loads(arrays.pop(_PLAIN_FIELDS).tobytes())
    return kind(**arrays, **{k: tuple(v) if isinstance(v, list) else v for k, v in plain.items()})
