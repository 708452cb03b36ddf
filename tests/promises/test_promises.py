"""What docs/promises.md promises. Stored files never change; a new version of a format gets one more."""

import tomllib
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

from charisdrp import Cube, InputError
from charisdrp.engine.loading.loader import load_recipe
from charisdrp.engine.registry import Registry

from . import surface

HERE = Path(__file__).parent


def test_every_promise_is_kept():
    absent = tuple(name for name in surface.PLUGINS if not find_spec(name))
    promised = {subject: terms for subject, terms in surface.stored().items() if not subject.startswith(absent)}
    assert surface.broken(promised, surface.current()) == []


def test_the_programs_and_the_attributes_of_an_error_stay():
    scripts = tomllib.loads((HERE.parents[1] / "pyproject.toml").read_text())["project"]["scripts"]
    assert {"charisdrp", "buildcal", "extractcube"} <= set(scripts)
    error = InputError("a.fits", "is empty")
    assert (error.path, error.cause) == ("a.fits", "is empty")


@pytest.mark.parametrize(
    ("changed", "breaks"),
    [
        (lambda a, b=1, *, c=2, d=3: 0, False),
        (lambda a=0, b=1, *, c=2: 0, False),
        (lambda a, b=1: 0, True),
        (lambda x, b=1, *, c=2: 0, True),
        (lambda a, b=5, *, c=2: 0, True),
        (lambda a, x=0, b=1, *, c=2: 0, True),
        (lambda a, *, b=1, c=2: 0, True),
        (lambda a, b=1, *, c=2, d: 0, True),
    ],
)
def test_only_additions_keep_a_promise(changed, breaks):
    promised = {"f": surface.parameters(lambda a, b=1, *, c=2: 0)}
    assert bool(surface.broken(promised, {"f": surface.parameters(changed), "new": ["!x"]})) == breaks
    assert surface.broken(promised, {})


def test_a_recipe_of_version_1_opens_whole():
    stored = HERE.parent / "products"
    recipe = load_recipe(stored / "stored_recipe_1.yaml", Registry.load())
    keys = recipe.keys
    assert (keys.version, keys.description) == (1, "Every key of version 1")
    assert keys.select.model_dump(exclude_defaults=True) == {
        "instrument": "CHARIS",
        "frame": ["science"],
        "modes": ["Broadband", "ND"],
        "header": {"OBJECT": "HD 1160"},
    }
    paths = [*keys.inputs, keys.reference, keys.calibration, keys.output]
    assert paths == [stored / name for name in ("raw/*.fits", "reference", "stored_calibration_1", "cubes")]
    assert [(step.name, step.primitive.model_dump(exclude_unset=True)) for step in recipe.steps] == [
        ("fit_ramp", {"first_read": 2, "last_read": None, "noise_fraction": 0.05}),
        ("mask_bad_pixels", {}),
        ("extract_chi2", {"resolution": 25, "background": False}),
    ]


def test_a_cube_of_version_1_opens_whole():
    cube = Cube.open(HERE.parent / "products/stored_cube_1.fits")
    values = np.arange(24, dtype=np.float32).reshape(2, 3, 4)
    np.testing.assert_array_equal(cube.flux, values, strict=True)
    np.testing.assert_array_equal(cube.ivar, values + 1, strict=True)
    np.testing.assert_array_equal(cube.flags, values.astype(np.uint8) % 16, strict=True)
    np.testing.assert_array_equal(cube.covariance, np.arange(48, dtype=np.float32).reshape(3, 4, 2, 2), strict=True)
    np.testing.assert_array_equal(cube.extensions["MORE"], values[0], strict=True)
    np.testing.assert_allclose(cube.wavelengths_nm, [1200, 2300])
    assert (cube.cards, dict(cube.raw_header)) == ({"OBJECT": ("HD 1160", "Target")}, {"FRAMEID": "CRSA00000001"})
    assert cube.file_name("a") == "a_cube_1.fits"
