"""The code in docs/plugins.md works, and docs/steps.md is current."""

import re
import runpy
import shlex
import sys
from pathlib import Path

import numpy as np
import pytest

from charisdrp import Cube
from charisdrp.cli import invoke
from charisdrp.testing import Truth, compare_with_truth

ROOT = Path(__file__).parents[2]
BLOCKS = re.findall(r"^```(\w+)\n(.*?)^```", (ROOT / "docs/plugins.md").read_text(), re.MULTILINE | re.DOTALL)
FILES = {match[1]: text for _, text in BLOCKS if (match := re.match(r"# (\w+\.\w+)\n", text))}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    for name, text in FILES.items():
        Path(name).write_text(text)
    yield
    for name in FILES:
        sys.modules.pop(Path(name).stem, None)


def test_the_commands():
    lines = [line for language, text in BLOCKS if language == "sh" for line in text.splitlines()]
    for program, *arguments in map(shlex.split, lines):
        if program == "charisdrp":
            assert invoke(arguments) == 0
    truth = Truth.open("night/truth/CRSA00000100_truth.fits")
    for folder in ("cubes", "quick"):
        cube = Cube.open(f"{folder}/CRSA00000100_cube.fits")
        assert compare_with_truth(cube, truth, rescale=True).bright_error < 0.15
        assert "PARANG" in cube.cards
    np.testing.assert_allclose(Cube.open("cubes/CRSA00000100_normalised.fits").flux.sum(axis=(1, 2)), 1, rtol=1e-5)
    cubes = {path.name: Cube.open(path).flux for path in Path("sequence/cubes").iterdir()}
    assert len(cubes) == 3
    for name, flux in cubes.items():
        residual = Cube.open(f"sequence/residuals/{name.replace('cube', 'residual')}").flux
        np.testing.assert_allclose(residual, flux - np.mean(list(cubes.values()), axis=0), atol=1e-6 * flux.max())


def test_the_extractors_test():
    runpy.run_path("test_boxcar.py")["test_boxcar"]()


def test_the_instruments_test(tmp_path):
    runpy.run_path("test_camera.py")["test_camera"](tmp_path)


def test_other_code_is_quoted_from_the_source():
    quoted = ("plugins/reconvolve/src/*/__init__.py", "charisdrp/primitives/stored.py", "charisdrp/instruments/*.py")
    source = "".join(path.read_text() for pattern in quoted for path in ROOT.glob(pattern))
    excerpts = [text for language, text in BLOCKS if language == "python" and text not in FILES.values()]
    assert excerpts
    for excerpt in excerpts:
        assert " ".join(excerpt.split()) in " ".join(source.split())


def test_the_reference_of_steps_is_current():
    generator = runpy.run_path(ROOT / "docs/generate_steps.py")
    assert generator["PAGE"].read_text(encoding="utf-8") == generator["page"](), "run `make docs`"
