"""Fixtures for all tests. The simulated ones last the whole run: read their files and arrays, never change them."""

import os
import shutil
import subprocess
from functools import cache
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from platformdirs import user_cache_path

settings.register_profile(
    "quick",
    max_examples=25,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.register_profile("thorough", settings.get_profile("quick"), max_examples=1000)
settings.load_profile("quick")

# As in the commands: the threads of OpenBLAS would only spin beside those of the kernels.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

REAL_REFERENCE = os.environ.get("CHARISDRP_REFERENCE") and Path(os.environ["CHARISDRP_REFERENCE"]).absolute()


@pytest.fixture(scope="session", autouse=True)
def _isolated_session(tmp_path_factory):
    """Hide the user's reference data, recipes and caches from tests, fixtures and the processes they start."""
    with pytest.MonkeyPatch.context() as patch:
        # Matplotlib keeps its own cache: building the list of fonts anew takes seconds.
        patch.setenv("MPLCONFIGDIR", os.environ.get("MPLCONFIGDIR", str(user_cache_path("matplotlib"))))
        for name in ("CHARISDRP_REFERENCE", "CHARISDRP_RECIPES", "CHARISDRP_DEBUG", "CHARIS_CALIBRATION_DIR"):
            patch.delenv(name, raising=False)
        home = tmp_path_factory.mktemp("home")
        patch.setenv("HOME", str(home))
        patch.setenv("XDG_CACHE_HOME", str(home / ".cache"))
        patch.delenv("CHARISDRP_CACHE", raising=False)
        # An address without a host: `reference fetch` reaches no server that a test has not named.
        patch.setenv("CHARISDRP_MIRROR", (home / "no-mirror").as_uri())
        # On any machine a command stays in one process, where a test's patches hold, unless it is given --workers.
        patch.setattr("charisdrp.engine.planning.workers.usual_workers", lambda *_: 1)
        yield home


@pytest.fixture(autouse=True)
def _isolated_cache(_isolated_session, monkeypatch):
    """Give each test an empty cache folder of its own."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(_isolated_session / f"cache-{os.urandom(6).hex()}"))


@pytest.fixture(scope="session")
def real_reference():
    """The folder that holds the real CHARIS/. It may lack mask.fits and pixelflat.fits."""
    if not REAL_REFERENCE:
        pytest.skip("needs real reference data in CHARISDRP_REFERENCE")
    return REAL_REFERENCE


@pytest.fixture(scope="session")
def observe(tmp_path_factory):
    """`observe(mode, **settings)`: an `Observation` on MINI, shared by all tests that ask for the same one."""
    from charisdrp.testing import Observation

    @cache
    def observation_for(mode, settings):
        return Observation(tmp_path_factory.mktemp("observation"), mode, **dict(settings))

    return lambda mode="Broadband", **settings: observation_for(mode, frozenset(settings.items()))


@pytest.fixture(scope="session")
def observation(observe):
    """A Broadband star on MINI, with `.flat`, `.darks`, `.science`, `.reference.root` and `.truth`."""
    return observe()


@pytest.fixture(scope="session")
def reference(observation):
    return observation.reference


@pytest.fixture(scope="session")
def calibration(observation):
    """With the true alignment."""
    return observation.calibration


@pytest.fixture(scope="session")
def truth(observation):
    return observation.truth


@pytest.fixture
def ramp(observation):
    """The star as a perfect readout would leave it; each test gets its own arrays."""
    return observation.ramp()


@pytest.fixture(scope="session")
def fitsverify():
    """`fitsverify(path)` fails on any error that the program of that name finds."""
    if not shutil.which("fitsverify"):
        pytest.skip("needs the program fitsverify")

    def verify(path):
        report = subprocess.run(["fitsverify", "-e", str(path)], capture_output=True, text=True, check=False)
        assert " 0 error(s)" in report.stdout, report.stdout + report.stderr

    return verify
