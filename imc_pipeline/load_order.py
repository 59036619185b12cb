"""Loading zlib ahead of pycolmap, or saying that it is too late for that.

On Linux, pycolmap carries a zlib of its own. If it loads before the system's, the two get mixed,
and compressing anything, a zip or a PNG, aborts the process.
"""

import sys
import warnings
import zlib
from functools import cache


@cache
def pycolmap_came_first() -> bool:
    # A zlib that is built into Python is not at risk.
    if sys.platform != "linux" or "pycolmap" not in sys.modules or not hasattr(zlib, "__file__"):
        return False
    rivals = [name for name in _libraries() if b"/pycolmap/_core" in name or b"/libz.so" in name]
    return len(rivals) > 1 and b"/pycolmap/_core" in rivals[0]


def warn_if_pycolmap_came_first() -> None:
    if pycolmap_came_first():
        warnings.warn(
            "pycolmap was imported before zlib, so compressing would abort this process. `pack` "
            "will not compress, and a PNG cannot be written: "
            "put `import zlib` or `import imc_pipeline` above `import pycolmap`",
            RuntimeWarning,
            stacklevel=3,
        )


def _libraries() -> list[bytes]:
    """The process's shared libraries, in the order in which they were loaded."""
    import ctypes

    class Library(ctypes.Structure):
        _fields_ = (("address", ctypes.c_void_p), ("name", ctypes.c_char_p))

    names = []

    @ctypes.CFUNCTYPE(ctypes.c_int, ctypes.POINTER(Library), ctypes.c_size_t, ctypes.c_void_p)
    def note(library: "ctypes._Pointer[Library]", *_: object) -> int:
        names.append(library.contents.name or b"")
        return 0

    ctypes.CDLL(None).dl_iterate_phdr(note, None)
    return names
