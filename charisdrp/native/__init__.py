"""Chooses, at run time, the build of a kernel that suits the CPU."""

import os
from importlib import import_module
from typing import Any

from ._cpu import has_avx2


def load_kernel(name: str) -> Any:
    """The compiled module `name`, in its AVX2 build unless the CPU lacks it or `CHARISDRP_BASELINE` is set."""
    if has_avx2() and not os.environ.get("CHARISDRP_BASELINE"):
        name = f"{__name__}.avx2.{name.rpartition('.')[2]}"
    return import_module(name)
