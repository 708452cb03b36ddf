import os
from pathlib import Path

import pytest

import charisdrp

from . import simulation

REAL_REFERENCE = os.environ.get("CHARISDRP_REFERENCE")


@pytest.fixture(scope="session")
def small(tmp_path_factory):
    return simulation.observe_small(tmp_path_factory.mktemp("small"))


@pytest.fixture(scope="session")
def real_sphere():
    if not (REAL_REFERENCE and Path(REAL_REFERENCE, "SPHERE").is_dir()):
        pytest.skip("needs SPHERE's real reference data in CHARISDRP_REFERENCE")
    return REAL_REFERENCE


@pytest.fixture
def describe(tmp_path):
    """`describe(images, **cards)`: the frame of a new raw file."""

    def write(images=((0,),), name="raw.fits", **changes):
        return charisdrp.describe(simulation.write_raw(tmp_path / name, images, **changes), plugins=[simulation])

    return write
