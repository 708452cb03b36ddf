"""Builds each Cython kernel for the baseline CPU and, on x86-64, once more for AVX2; see charisdrp/native."""

import os
import platform
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_namespace_packages, setup

SANITIZE = bool(os.environ.get("CHARISDRP_SANITIZE"))
BUILD = Path("build/sanitized" if SANITIZE else "build/kernels")
TARGET = os.environ.get("_PYTHON_HOST_PLATFORM") or platform.machine()
CORES = min(len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1, 16)
NATIVE = Path("charisdrp/native")
# Cython's memoryview code is most of a kernel's compile time, so it is compiled once, into this module.
SHARED_MODULE = "charisdrp.native._cython_runtime"
COMPILE_FLAGS = ["-O3", "-g0", "-fno-math-errno", "-fno-trapping-math", "-ffp-contract=fast", "-Wno-psabi"]
SANITIZER_FLAGS = ["-fsanitize=address", "-fno-omit-frame-pointer", "-g"] if SANITIZE else []


def extension(name: str, source: Path, *flags: str) -> Extension:
    return Extension(
        name,
        [str(source)],
        include_dirs=[str(NATIVE), str(source.parent)],
        depends=[str(header) for header in (NATIVE / "simd.h", *source.parent.glob("*.h"))],
        extra_compile_args=[*COMPILE_FLAGS, *SANITIZER_FLAGS, *flags],
        extra_link_args=SANITIZER_FLAGS,
    )


def translate(extensions: list[Extension], variant: str) -> list[Extension]:
    directives = {"boundscheck": SANITIZE, "wraparound": False, "cdivision": True, "initializedcheck": SANITIZE}
    return cythonize(
        extensions,
        build_dir=str(BUILD / variant),
        # Python's introspection of a kernel is of no use, and its code would be compiled into each.
        compiler_directives={**directives, "binding": False, "auto_pickle": False},
        language_level=3,
        nthreads=CORES,
        shared_utility_qualified_name=SHARED_MODULE,
    )


def extensions() -> list[Extension]:
    sources = sorted(Path("charisdrp").rglob("*.pyx"))
    baseline = [extension(".".join(path.with_suffix("").parts), path) for path in sources]
    built = translate([Extension(SHARED_MODULE, [], extra_compile_args=["-O2", "-g0"]), *baseline], "baseline")
    if TARGET.endswith("x86_64"):
        kernels = [path for path in sources if path.parent != NATIVE]
        avx2 = [extension(f"charisdrp.native.avx2.{path.stem}", path, "-mavx2", "-mfma") for path in kernels]
        built += translate(avx2, "avx2")
    # The largest first, so that no core is left to finish one alone.
    return sorted(built, key=lambda each: -Path(each.sources[0]).stat().st_size)


# Cython's worker processes import this file on macOS.
if __name__ == "__main__":
    setup(
        packages=[*find_namespace_packages(include=["charisdrp*"]), "charisdrp.recipes"],
        package_dir={"charisdrp": "charisdrp", "charisdrp.recipes": "recipes"},
        ext_modules=extensions(),
        options={"build_ext": {"parallel": CORES}},
    )
