"""Setting up a process for numerical work."""

import ctypes
import os
import platform
import sys
from collections.abc import Iterator
from contextlib import contextmanager

ONE_THREAD = dict.fromkeys(
    (
        "OMP_NUM_THREADS",
        "MKL_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "OPENCV_FOR_THREADS_NUM",
        "VECLIB_MAXIMUM_THREADS",
    ),
    "1",
)
FEW_KERNELS = {"LRU_CACHE_CAPACITY": "64", "ONEDNN_PRIMITIVE_CACHE_CAPACITY": "160"}
"""PyTorch and oneDNN each keep a compiled kernel for the last 1024 shapes. With photos of many
sizes, those lie scattered between the freed blocks, which are then too small to be reused.
oneDNN's limit is just enough for one photo and its views, so photos of one size share kernels."""
WORKER_ENVIRONMENT = ONE_THREAD | FEW_KERNELS
"""Each library reads it when first imported."""

# From glibc's malloc.h.
_M_TRIM_THRESHOLD = -1
_M_MMAP_MAX = -4


def keep_freed_memory() -> None:
    """Have glibc reuse large freed blocks; elsewhere, do nothing.

    By default it hands them back to the system, so every layer of a network on the CPU pays for
    its activations again in page faults.
    """
    if platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_MAX, 0)
        libc.mallopt(_M_TRIM_THRESHOLD, -1)


@contextmanager
def one_torch_thread() -> Iterator[None]:
    """Compute as a worker does. With more threads, torch takes kernels that round differently."""
    if (torch := sys.modules.get("torch")) is None:
        yield
        return
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def prepare_worker() -> None:
    os.environ.update(WORKER_ENVIRONMENT)
    keep_freed_memory()
