from dataclasses import replace

import numpy as np
import pytest

from charisdrp import Flag, InputError
from charisdrp.primitives.postprocessing import SubtractSky


@pytest.fixture
def cube(star_cube):
    cube, _ = star_cube(10 + 10j, side=21, resolution=3)
    cards = {**cube.cards, "FILTNAME": ("Broadband", ""), "CUBEMODE": ("Optimal Extraction", "")}
    return replace(cube, cards=cards, covariance=np.tile(np.float32([[4, 1], [1, 4]]), (21, 21, 1, 1)))


@pytest.fixture
def sky(cube):
    flux, ivar = np.full_like(cube.flux, 3), np.full_like(cube.flux, 0.5)
    return replace(cube, flux=flux, ivar=ivar, flags=cube.flags.copy(), covariance=None)


@pytest.fixture
def subtract(tmp_path):
    def run(cube, sky):
        sky.write(tmp_path / "sky.fits", "{}")
        return SubtractSky(sky=tmp_path / "sky.fits", scale=2).run(cube)

    return run


def test_flux_and_variance_in_the_field_and_zero_outside(cube, sky, subtract):
    result, field = subtract(cube, sky), cube.ivar > 0
    np.testing.assert_array_equal(result.flux, (cube.flux - 6) * field, strict=True)
    np.testing.assert_allclose(result.ivar, np.float32(1 / (4 + 4 * 2)) * field, rtol=1e-6, strict=True)
    assert result.cards.items() >= cube.cards.items()
    assert (result.cards["SKYFILE"][0], result.cards["SKYSCALE"][0]) == ("sky.fits", 2)


def test_covariance_gains_that_of_the_sky_or_else_its_variance(cube, sky, subtract):
    assert subtract(cube, sky).covariance[10, 10].tolist() == [[12, 1], [1, 12]]
    assert subtract(cube, replace(sky, covariance=cube.covariance / 2)).covariance[10, 10].tolist() == [
        [12, 3],
        [3, 12],
    ]


def test_masks_and_flags_of_the_sky_carry_over(cube, sky, subtract):
    sky.ivar[0, 10, 10], sky.flags[0, 10, 10], cube.flags[0, 10, 10] = 0, Flag.BAD_PIXEL, Flag.SATURATED
    result = subtract(cube, sky)
    assert (result.ivar[0, 10, 10], result.flags[0, 10, 10]) == (0, Flag.BAD_PIXEL | Flag.SATURATED)
    assert result.covariance[10, 10].tolist() == [[0, 0], [0, 12]]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"wavelengths_nm": np.array([1500.0, 1600])}, "other slices"),
        ({"cards": {"FILTNAME": ("ND", "")}}, "FILTNAME 'ND'"),
        ({"cards": {"CUBEMODE": ("Chi^2 Fit to PSFlets", "")}}, "CUBEMODE"),
        ({"cards": {"CENTRED": (True, "")}}, "centred"),
    ],
)
def test_sky_that_does_not_match_is_refused(cube, sky, subtract, changes, cause):
    with pytest.raises(InputError, match=f"sky.fits: .*{cause}"):
        subtract(cube, replace(sky, **changes))
