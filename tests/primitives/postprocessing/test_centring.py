from dataclasses import replace

import numpy as np
import pytest
from astropy.wcs import WCS
from pydantic import ValidationError

from charisdrp import CharisdrpError, Flag
from charisdrp.files.headers import make_header
from charisdrp.primitives.postprocessing import CentreStar, MeasureSatelliteSpots
from charisdrp.products.spot_cards import position_cards, recorded_positions

STARS = np.array([52.3 + 48.6j, 52.6 + 48.2j, 53.1 + 47.9j])


@pytest.fixture
def cube(star_cube):
    cube, truth = star_cube(STARS, resolution=4)
    return replace(cube, cards={**cube.cards, **position_cards(truth)})


def test_star_and_spots_arrive_at_the_centre_in_every_slice(cube):
    centred = CentreStar().run(cube)
    recorded = recorded_positions(centred.cards, 3)
    np.testing.assert_allclose(recorded.mean(axis=1), 50 + 50j, atol=2e-3)
    measured = recorded_positions(MeasureSatelliteSpots().run(centred).cards, 3)
    np.testing.assert_allclose(measured.mean(axis=1), 50 + 50j, atol=0.05)
    np.testing.assert_allclose(measured, recorded, atol=0.2)
    assert (centred.cards["STAR_X"][0], centred.cards["CENTRED"][0]) == (50, True)


def test_a_point_keeps_its_flux_and_its_place_on_the_sky(cube):
    cube.flux[:] = 0
    cube.flux[:, 40, 60] = 7
    centred = CentreStar().run(cube)
    np.testing.assert_allclose(centred.flux.sum(axis=(1, 2)), 7, rtol=1e-6)
    y, x = (np.average(axis, weights=centred.flux[1]) for axis in np.indices((101, 101)))
    before, after = (WCS(make_header(each.cards)) for each in (cube, centred))
    assert after.world_to_pixel_values(*before.pixel_to_world_values(60, 40)) == pytest.approx((x, y), abs=1e-4)


def test_variance_and_covariance_match_the_scatter_of_moved_noise(cube):
    covariance = np.array([[4, 1.5, -1], [1.5, 4, 1], [-1, 1, 4]], np.float32)
    noise = np.random.default_rng(0).multivariate_normal(np.zeros(3), covariance, (101, 101)).astype(np.float32)
    field = (cube.ivar[0] > 0)[..., None, None]
    centred = CentreStar().run(replace(cube, flux=noise.T * (cube.ivar > 0), covariance=covariance * field))
    usable = centred.ivar.all(axis=0)
    np.testing.assert_allclose(np.cov(centred.flux[:, usable]), centred.covariance[50, 50], atol=0.15)
    np.testing.assert_allclose(np.diag(centred.covariance[50, 50]), 1 / centred.ivar[:, 50, 50], rtol=1e-5)
    assert not centred.covariance[0, 0].any()


def test_masks_and_flags_reach_all_that_they_touch(cube):
    cube.ivar[1, 40, 60], cube.flags[1, 40, 60] = 0, Flag.SATURATED
    centred = CentreStar().run(cube)
    cube.flux[1, 40, 60] += 1e6
    touched = CentreStar().run(cube).flux != centred.flux
    assert touched.sum() == 16
    np.testing.assert_array_equal(centred.flags == Flag.SATURATED, touched)
    np.testing.assert_array_equal(centred.ivar == 0, touched | (centred.flux == 0))


def test_whole_shift_interpolates_nothing_and_takes_extensions_along(cube):
    cube = replace(cube, extensions={"MAP": cube.flux[0], "MATRIX": cube.flux.T, "OTHER": np.arange(5)})
    centred = CentreStar(x=52, y=49).run(cube)
    expected = np.roll(cube.flux, (1, -2), axis=(1, 2))
    np.testing.assert_array_equal(centred.flux, expected)
    np.testing.assert_array_equal(centred.ivar, np.roll(cube.ivar, (1, -2), axis=(1, 2)))
    np.testing.assert_array_equal(centred.extensions["MAP"], expected[0])
    np.testing.assert_array_equal(centred.extensions["MATRIX"], np.roll(cube.flux.T, (1, -2), axis=(0, 1)))
    np.testing.assert_array_equal(centred.extensions["OTHER"], np.arange(5))


def test_star_given_by_position_is_recorded_at_the_centre(cube):
    cards = CentreStar(x=52.0, y=49.0).run(cube).cards
    assert (cards["STAR_X"][0], cards["STAR_Y"][0], cards["CENT_DX"][0], cards["CENT_DY"][0]) == (50, 50, -2, 1)


@pytest.mark.parametrize(("kernel", "taps"), [("cubic", [9, -1, 0]), ("lanczos", [1, -2 / 9, 1 / 25])])
def test_what_half_a_lenslet_leaves_of_the_narrowest_core(cube, kernel, taps):
    y, x = np.indices((101, 101))
    cube.flux[:] = np.exp(-((x - 50.5) ** 2 + (y - 49.5) ** 2) / (2 * 0.83**2))  # at 1160 nm
    centred = CentreStar(x=50.5, y=49.5, kernel=kernel).run(cube)
    peak = np.average(np.exp(-(np.array([0.5, 1.5, 2.5]) ** 2) / (2 * 0.83**2)), weights=taps) ** 2
    assert centred.flux[0, 50, 50] == pytest.approx(peak, rel=1e-5)  # 0.84 and 0.94
    assert centred.flux.sum() == pytest.approx(cube.flux.sum(), rel=1e-5)
    np.testing.assert_array_equal(CentreStar(x=50, y=50, kernel=kernel).run(cube).ivar, cube.ivar)


def test_star_given_for_each_slice_moves_as_by_its_spots(cube):
    given = CentreStar(x=STARS.real.tolist(), y=STARS.imag.tolist()).run(cube)
    np.testing.assert_allclose(given.flux, CentreStar().run(cube).flux, atol=1)
    with pytest.raises(CharisdrpError, match="each of the 3 slices"):
        CentreStar(x=(1, 2), y=3).run(cube)


def test_cube_without_spots_is_flagged_and_left(star_cube, caplog):
    cube, _ = star_cube(resolution=1)
    result = CentreStar().run(cube)
    assert result.flux is cube.flux
    assert result.cards["CENTRED"][0] is False
    assert "not centred" in caplog.text


def test_bad_position_is_refused(cube):
    with pytest.raises(ValidationError, match="both x and y"):
        CentreStar(x=3)
    with pytest.raises(CharisdrpError, match="outside"):
        CentreStar(x=1e9, y=3).run(cube)
