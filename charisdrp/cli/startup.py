"""Settings of a command's own process that shorten a run. A Python session that calls `run` gets none of them."""

import ctypes
import gc
import os
import sys
import threading
from types import ModuleType

YOUNG_OBJECTS_PER_COLLECTION = 200_000
M_TRIM_THRESHOLD, M_MMAP_MAX = -1, -4  # from glibc's malloc.h
MADV_HUGEPAGE, MADV_POPULATE_WRITE = 14, 23  # from Linux's mman.h
PREPARED_BYTES = 200 * 2**20  # about what the smallest reduction of a full frame uses
STEP_BYTES = 16 * 2**20


def tune_process() -> None:
    # The kernels bring their own threads; those of OpenBLAS would only spin beside them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")  # spares a second scan of all installed packages
    gc.set_threshold(YOUNG_OBJECTS_PER_COLLECTION)  # imports make many objects and no garbage
    if libc := _glibc():
        # Reuse the memory of large arrays: the system would have to clear it again for each.
        libc.mallopt(M_MMAP_MAX, 0)
        libc.mallopt(M_TRIM_THRESHOLD, 2**30)


def prepare_reduction() -> None:
    """After `tune_process`, and before NumPy is imported."""
    _prepare_heap()
    _import_astropy_without_units()


def _glibc() -> ctypes.CDLL | None:
    libc = ctypes.CDLL(None)
    return libc if hasattr(libc, "gnu_get_libc_version") else None


def _prepare_heap() -> None:
    """Have an idle core bring in the heap's pages while this one imports. The advice changes no contents."""
    if not (libc := _glibc()):
        return
    libc.malloc.restype = ctypes.c_void_p
    if not (start := libc.malloc(ctypes.c_size_t(PREPARED_BYTES + STEP_BYTES))):
        return
    libc.free(ctypes.c_void_p(start))
    start += -start % STEP_BYTES
    libc.madvise(ctypes.c_void_p(start), ctypes.c_size_t(PREPARED_BYTES), MADV_HUGEPAGE)

    def populate() -> None:
        for address in range(start, start + PREPARED_BYTES - STEP_BYTES, STEP_BYTES):
            libc.madvise(ctypes.c_void_p(address), ctypes.c_size_t(STEP_BYTES), MADV_POPULATE_WRITE)

    threading.Thread(target=populate, daemon=True).start()


def _import_astropy_without_units() -> None:
    """Astropy 8.0 builds all its units, a sixth of a quick look's time, for two annotations that FITS files never use.

    Whoever imports `astropy.units` afterwards gets the real module.
    """
    import astropy

    if astropy.__version__.startswith("8.0.") and "astropy.units" not in sys.modules:
        sys.modules["astropy.units"] = stand_in = ModuleType("astropy.units")
        vars(stand_in).update(Quantity=object, UnitBase=object)
        try:
            import astropy.utils.data
        except ImportError:
            pass  # it wants more of the units after all, and the usual import will see to that
        finally:
            del sys.modules["astropy.units"]
