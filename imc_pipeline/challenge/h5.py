"""Reading other people's HDF5 files, which must not reach other files or exhaust memory."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np

from imc_pipeline.errors import InputError

MAX_ARRAY_BYTES = 2**30
MAX_LOADED_BYTES = 8 * 2**30
# What h5py turns the library's errors into, depending on where a file is damaged.
_DAMAGE = (OSError, KeyError, RuntimeError, ValueError, TypeError)


class Arrays(Mapping[str, np.ndarray]):
    """The numeric arrays at the top level of an open file, each read when it is asked for."""

    def __init__(self, file: h5py.Group, label: str) -> None:
        self.label = label
        self._file = file
        self._keys = dict.fromkeys(key for key in file if isinstance(key, str))

    def __iter__(self) -> Iterator[str]:
        return iter(self._keys)

    def __len__(self) -> int:
        return len(self._keys)

    def __contains__(self, key: object) -> bool:
        return key in self._keys

    def __getitem__(self, key: str) -> np.ndarray:
        if key not in self._keys:
            raise KeyError(key)
        try:
            return np.asarray(self._dataset(key)[()])
        except _DAMAGE:
            raise InputError(f"{self.label}: {key!r} is damaged") from None

    def is_marked(self, attribute: str) -> bool:
        try:
            return attribute in self._file.attrs
        except _DAMAGE:
            raise InputError(f"{self.label} is damaged") from None

    def number_on(self, key: str, attribute: str) -> float | None:
        """The value of an array's attribute, if it has that."""
        try:
            if attribute not in (attributes := self._dataset(key).attrs):
                return None
            stored = attributes.get_id(attribute)
            if stored.shape == () and stored.dtype.kind in "iuf":
                return float(attributes[attribute])
        except _DAMAGE:
            raise InputError(f"{self.label}: {key!r} is damaged") from None
        raise InputError(f"{self.label}: the attribute {attribute!r} of {key!r} is not one number")

    def groups_with(self, array: str, most: int | None = None) -> list[str]:
        """The paths of the groups, at any depth, that hold that name. Links are not followed."""
        found = []

        def note(path: str) -> bool | None:
            if isinstance(path, str) and path.endswith(f"/{array}"):
                found.append(path.rpartition("/")[0])
            return len(found) == most or None  # Anything but None ends the visit.

        try:
            self._file.visit(note)
        except _DAMAGE:
            raise InputError(f"{self.label} is damaged") from None
        return found

    def group(self, path: str) -> "Arrays":
        """The arrays of one of the groups that `groups_with` gave."""
        try:
            return Arrays(self._file[path], f"{self.label}: {path}")
        except _DAMAGE:
            raise InputError(f"{self.label}: {path!r} is damaged") from None

    def load(self) -> dict[str, np.ndarray]:
        """Every array."""
        arrays, size = {}, 0
        for key, array in self.items():
            arrays[key] = array
            size += array.nbytes
            if size > MAX_LOADED_BYTES:
                raise InputError(f"{self.label} is above the limit of {MAX_LOADED_BYTES >> 30} GiB")
        return arrays

    def _dataset(self, key: str) -> h5py.Dataset:
        # The link is examined before it is followed. A soft link could lead to an external one.
        if not isinstance(self._file.get(key, getlink=True), h5py.HardLink):
            cause = "is a link, and links are not followed"
        elif not isinstance(dataset := self._file[key], h5py.Dataset):
            cause = "is a group, not an array"
        elif dataset.is_virtual or dataset.external:
            cause = "keeps its values in another file, which is not read"
        elif dataset.shape is None or dataset.dtype.kind not in "biuf":
            cause = "is not an array of numbers"
        elif dataset.nbytes > MAX_ARRAY_BYTES:
            cause = f"has shape {dataset.shape}, above the limit of {MAX_ARRAY_BYTES >> 30} GiB"
        else:
            return dataset
        raise InputError(f"{self.label}: {key!r} {cause}")


@contextmanager
def open_arrays(path: Path, label: str | None = None) -> Iterator[Arrays]:
    """Open a file for reading. Errors call it `label`, or else by its path."""
    label = label or str(path)
    if not path.is_file():
        raise InputError(f"{label} is missing")
    file = None
    try:
        try:
            # Files are replaced whole, so locks add nothing, and network drives often refuse them.
            file = h5py.File(path, "r", locking=False)
            arrays = Arrays(file, label)
        except PermissionError as error:
            raise InputError(f"cannot read {label}: permission denied") from error
        except _DAMAGE:
            raise InputError(f"{label} is not an HDF5 file, or is damaged") from None
        yield arrays
    finally:
        if file is not None:
            file.close()


def read_array(path: Path, key: str) -> np.ndarray:
    with open_arrays(path) as arrays:
        if key not in arrays:
            raise InputError(f"{path} has no array {key!r}")
        return arrays[key]


@contextmanager
def create_h5(path: Path) -> Iterator[h5py.File]:
    """A file within the folder that `new_output` gave."""
    path.parent.mkdir(parents=True, exist_ok=True)
    # Through a Python file, a full disk is an OSError; HDF5's own driver fails later, on closing.
    with path.open("w+b") as stream, h5py.File(stream, "w") as file:
        yield file
