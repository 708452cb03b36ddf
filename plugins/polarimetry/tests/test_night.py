"""From raw reads to the report, with `charisdrp reduce`."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from charisdrp_polarimetry import Stokes
from charisdrp_polarimetry.simulate import CYCLE, Disk

from charisdrp.testing import Observation

from .scenes import compare

DISK = Disk()


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    """Two cycles with a broken one between them, and another target that has a single frame without an angle."""
    folder = tmp_path_factory.mktemp("example") / "night"
    DISK.write(folder, [*CYCLE, 0, 45, -1, *CYCLE])
    mjd, _, cards = DISK.exposure(20, 0)
    cards |= {"OBJECT": "Lone", "RET-ANG1": None}
    other = {"scene": lambda *_: 100, "reads": 3, "mjd": mjd, "cards": cards, "number_offset": 50}
    assert Observation(folder, reference_root=folder / "reference", **other).science.exists()
    command = [sys.executable, "-m", "charisdrp", "reduce", "raw", "--reference", "reference", "--output", "reduced"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return folder / "reduced", done.stdout + done.stderr


def test_the_ring_comes_back(night):
    stokes = Stokes.open(night[0] / "CRSA00000102_stokes.fits")
    assert np.ptp(np.unwrap(stokes.frames["PARANG"], period=360)) > 15
    assert [stokes.cards[keyword][0] for keyword in ("NCYCLES", "NFLATS", "NSKY", "VERDICT")] == [2, 1, 1, "good"]
    result = compare(stokes, DISK)
    clear = result.noise < 1 / 4  # in the depths of the water bands PI measures mostly noise, but Qphi stays true
    assert clear.sum() >= 18
    np.testing.assert_allclose(result.intensity[clear], 1, rtol=0.05)
    np.testing.assert_allclose(result.angle_deg[clear], 0, atol=2)
    assert (abs(result.azimuthal - 1) < np.maximum(0.05, result.noise / 2)).all()
    assert 0.9 < result.pull_rms < 1.1
    assert 0.9 < result.ring_pull_rms < 1.15


def test_what_is_left_out_is_told_and_no_other_recipe_takes_two_beams(night):
    folder, messages = night
    assert "CRSA00000106, CRSA00000107 left out: the cycle is not whole" in messages
    assert "CRSA00000108 left out: RET-ANG1 is -1" in messages
    assert "Lone in Broadband has no whole cycle" in messages
    assert [path.name for path in folder.glob("*.fits") if "_cube" not in path.name] == ["CRSA00000102_stokes.fits"]


def test_the_report_has_the_panel(night):
    assert "Cycles used: 2, with 8 of 11 frames." in (night[0] / "report.html").read_text()


def test_the_python_of_the_readme_runs(night, monkeypatch):
    monkeypatch.chdir(night[0].parents[1])
    names = {}
    for code in re.findall(r"```python\n(.*?)```", (Path(__file__).parents[1] / "README.md").read_text(), re.DOTALL):
        exec(code, names)
    assert (names["q_phi"].shape, names["m"].shape) == ((22, 51, 51), (4,))
