"""Runs the code of docs/tutorial.md as it stands there."""

import re
import shlex
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

from charisdrp.cli import invoke

PAGE = Path(__file__).parents[2] / "docs" / "tutorial.md"


def code(language):
    return "\n".join(re.findall(rf"```{language}\n(.*?)```", PAGE.read_text(), re.DOTALL))


@pytest.mark.skipif(not find_spec("pyklip"), reason="needs pyKLIP")
def test_the_companion_comes_out_where_it_was_planted(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for line in filter(None, code("sh").replace("\\\n", "").splitlines()):
        program, *arguments = shlex.split(line)
        assert (program, invoke(arguments)) == ("charisdrp", 0)
    Path("adi.py").write_text(code("python"))
    done = subprocess.run([sys.executable, "adi.py"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    separation, angle = map(float, re.search(r"separation (\S+) lenslets, position angle (\S+)", done.stdout).groups())
    planted = dict(re.findall(r"companion\.(\w+)=(\S+)", code("sh")))
    assert separation == pytest.approx(float(planted["separation_lenslets"]), abs=0.3)
    assert angle == pytest.approx(float(planted["position_angle_deg"]), abs=0.5)
