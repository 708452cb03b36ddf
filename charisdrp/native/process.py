"""Settings of a command's own processes that shorten a run. A Python session that calls `run` gets none of them."""

import ctypes
import gc
import mmap
import os
import threading

from .resources import available_cores

YOUNG_OBJECTS_PER_COLLECTION = 200_000
M_TRIM_THRESHOLD, M_MMAP_MAX = -1, -4  # from glibc's malloc.h
FRAME_WORK_BYTES = 2**27
"""A little less than the quickest recipe takes for one frame of 2048 x 2048 pixels."""


def tune_process() -> None:
    # The kernels bring their own threads; those of OpenBLAS would only spin beside them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")  # spares a second scan of all installed packages
    gc.set_threshold(YOUNG_OBJECTS_PER_COLLECTION)  # imports make many objects and no garbage
    if libc := _glibc():
        # Reuse the memory of large arrays: the system would have to clear it again for each.
        libc.mallopt(M_MMAP_MAX, 0)
        libc.mallopt(M_TRIM_THRESHOLD, 2**30)


def claim_memory_meanwhile() -> None:
    """After `tune_process`: let a core that is idle during the imports have the system clear memory for the arrays."""
    libc = _glibc()
    if not libc or available_cores() < 2:
        return
    size = ctypes.c_size_t(FRAME_WORK_BYTES)
    # Taken by this thread, since each thread has a heap of its own.
    libc.aligned_alloc.restype = ctypes.c_void_p
    block = ctypes.c_void_p(libc.aligned_alloc(ctypes.c_size_t(mmap.PAGESIZE), size))

    def touch_and_free() -> None:
        libc.madvise(block, size, mmap.MADV_HUGEPAGE)  # as NumPy does for large arrays
        ctypes.memset(block, 0, FRAME_WORK_BYTES)
        libc.free(block)

    if block:
        threading.Thread(target=touch_and_free).start()


def _glibc() -> ctypes.CDLL | None:
    libc = ctypes.CDLL(None)
    return libc if hasattr(libc, "gnu_get_libc_version") else None
