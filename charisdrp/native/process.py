"""Settings of a command's own processes that shorten a run. A Python session that calls `run` gets none of them."""

import ctypes
import gc
import os

YOUNG_OBJECTS_PER_COLLECTION = 200_000
M_TRIM_THRESHOLD, M_MMAP_MAX = -1, -4  # from glibc's malloc.h


def tune_process() -> None:
    # The kernels bring their own threads; those of OpenBLAS would only spin beside them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")  # spares a second scan of all installed packages
    gc.set_threshold(YOUNG_OBJECTS_PER_COLLECTION)  # imports make many objects and no garbage
    libc = ctypes.CDLL(None)
    if hasattr(libc, "gnu_get_libc_version"):
        # Reuse the memory of large arrays: the system would have to clear it again for each.
        libc.mallopt(M_MMAP_MAX, 0)
        libc.mallopt(M_TRIM_THRESHOLD, 2**30)
