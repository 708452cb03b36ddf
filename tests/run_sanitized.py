"""Runs pytest on the build of the package in the folder given first; see `make sanitize`."""

import os
import sys
from importlib import import_module
from pathlib import Path

import pytest

# It wants equal bits from its workers and from this process, but the two builds round differently.
TWO_BUILDS = "tests/night/test_cluster.py::test_a_cluster_that_loses_a_worker_gives_the_cubes_of_a_local_run"

if __name__ == "__main__":
    build = Path(sys.argv[1]).resolve()
    # Child processes get the normal build: browsers and caps on memory do not survive the sanitizer.
    del os.environ["LD_PRELOAD"]
    sys.path.insert(0, str(build))
    import_module("charisdrp")
    sys.path.remove(str(build))
    assert build in Path(import_module("charisdrp.native._cpu").__file__).parents
    # The sanitizer reports on descriptor 2 and then aborts, so that descriptor must not be captured.
    sys.exit(pytest.main(["--capture=sys", "--deselect", TWO_BUILDS, *sys.argv[2:]]))
