"""Loading the system's zlib ahead of pycolmap, or telling that it is too late for that.

On Linux, pycolmap carries a zlib of its own. If it loads before the system's, the two get mixed,
and compressing anything, a zip or a PNG, aborts the process.
"""

import ctypes
import sys
from contextlib import suppress


def load_zlib() -> None:
    """Importing the module `zlib` would not do, since some builds of Python have a private one."""
    if sys.platform == "linux":
        with suppress(OSError):
            ctypes.CDLL("libz.so.1")


def pycolmap_came_first() -> bool:
    if sys.platform != "linux" or "pycolmap" not in sys.modules:
        return False
    rivals = [name for name in _libraries() if b"/pycolmap/_core" in name or b"/libz.so" in name]
    return len(rivals) > 1 and b"/pycolmap/_core" in rivals[0]


def _libraries() -> list[bytes]:
    """The process's shared libraries, in the order in which they were loaded."""

    class Library(ctypes.Structure):
        _fields_ = (("address", ctypes.c_void_p), ("name", ctypes.c_char_p))

    names = []

    @ctypes.CFUNCTYPE(ctypes.c_int, ctypes.POINTER(Library), ctypes.c_size_t, ctypes.c_void_p)
    def note(library: "ctypes._Pointer[Library]", *_: object) -> int:
        names.append(library.contents.name or b"")
        return 0

    ctypes.CDLL(None).dl_iterate_phdr(note, None)
    return names
