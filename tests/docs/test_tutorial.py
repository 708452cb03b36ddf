"""Runs the code of docs/tutorial.md as it stands there."""

import re
import shlex
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

from charisdrp.cli import invoke

PAGE = Path(__file__).parents[2] / "docs" / "tutorial.md"


def code(language):
    return "\n".join(re.findall(rf"```{language}\n(.*?)```", PAGE.read_text(), re.DOTALL))


@pytest.mark.skipif(not find_spec("charisdrp_highcontrast"), reason="needs the high-contrast plugin")
@pytest.mark.filterwarnings("ignore:::vip_hci", "ignore::ImportWarning")
def test_the_companion_comes_out_as_it_was_planted(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    for line in filter(None, code("sh").replace("\\\n", "").splitlines()):
        program, *arguments = shlex.split(line)
        assert (program, invoke(arguments)) == ("charisdrp", 0)
    assert "The highest signal-to-noise is" in Path("reduced/report.html").read_text()
    found = {}
    exec(code("python"), found)
    found["plt"].close()

    planted = {name: float(value) for name, value in re.findall(r"companion\.(\w+)=(\S+)", code("sh"))}
    assert found["separation"] == pytest.approx(planted["separation_lenslets"], abs=0.3)
    assert found["angle"] == pytest.approx(planted["position_angle_deg"], abs=0.5)
    # The simulator's spots peak at 1000; in 2016, at 50 nm of amplitude, they were 4 x 9.97e-4 of the star.
    truth = planted["brightness"] / 1000 * 4 * 9.97e-4 * (1550 / found["wavelengths_nm"]) ** 2
    ratio = np.median(found["contrast"] / truth)
    assert ratio == pytest.approx(1, abs=0.1)
    assert 0.5 < np.std((found["contrast"] - ratio * truth) / found["error"]) < 2
    assert np.interp(1662, found["wavelengths_nm"], found["star_mjy"]) == pytest.approx(1024e3 / 10**2.8, rel=0.03)
