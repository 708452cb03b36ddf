from dataclasses import replace

import numpy as np
import pytest
from astropy.wcs import WCS
from charisdrp_sphere import SPHERE, ResampleHexagons
from charisdrp_sphere.cards import exposure_cards
from charisdrp_sphere.hexagons import overlaps

import charisdrp
from charisdrp import Cube, Flag, InputError

from . import simulation


@pytest.fixture
def resample(small, describe):
    frame = describe()

    def run(flux, ivar=1.0, **fields):
        field = small.reference.lenslet_flat > 0
        flux = (flux * field).astype(np.float32)
        cube = Cube(
            flux=flux,
            ivar=np.broadcast_to(ivar * field, flux.shape).astype(np.float32),
            flags=np.zeros(flux.shape, np.uint8),
            wavelengths_nm=1000.0 + np.arange(len(flux)),
            cards=exposure_cards(frame, range(1), 1),
            raw_header=frame.header,
        )
        return cube, ResampleHexagons().run(replace(cube, **fields), small.reference, frame)

    return run


def test_the_grid_has_the_published_numbering_and_six_neighbours():
    u, v = SPHERE.grid.coordinates()
    assert (u[0, 0], u[1, 0], u[100, 100], v[100, 100], v[101, 7]) == (100.5, 100, 0.5, 0, np.sqrt(3) / 2)
    lenslets = np.array([5000, 5201])
    for lenslet, around in zip(lenslets, SPHERE.grid.neighbours(lenslets), strict=True):
        distances = np.hypot(u - u.flat[lenslet], v - v.flat[lenslet])
        assert sorted(around[around >= 0]) == list(np.flatnonzero(np.isclose(distances, 1)))
        assert np.count_nonzero(around >= 0) == 6


@pytest.mark.parametrize("centre", [(0, 0), (0.5, 0.866), (-7.31, 2.2)])
def test_overlaps_agree_with_a_count_of_points(centre):
    x, y = np.random.default_rng(0).uniform(-0.6, 0.6, (2, 400_000))
    sides = np.radians([0, 60, 120])[:, None]
    inside = (np.abs(x * np.cos(sides) + y * np.sin(sides)) < 0.5).all(axis=0)
    column, row = np.rint((np.array([x, y])[:, inside] + np.c_[list(centre)]) * np.sqrt(3))
    (rows,), (columns,), (shares,) = overlaps(*np.c_[list(centre)].astype(float))
    counted = ((rows[..., None] == row) & (columns[..., None] == column)).mean(axis=2)
    np.testing.assert_allclose(shares, counted, atol=0.003)
    assert shares.sum() == pytest.approx(1, abs=1e-12)


def test_flux_and_position_are_conserved(resample, small):
    u, v = small.instrument.grid.coordinates()
    native, square = resample(np.array([np.ones_like(u), np.exp(-((u - 3) ** 2 + (v - 5) ** 2) / 4)]))
    np.testing.assert_allclose(square.flux.sum(axis=(1, 2)), native.flux.sum(axis=(1, 2)), rtol=1e-5)
    half = square.flux.shape[1] // 2
    np.testing.assert_allclose(square.flux[0, half - 9 : half + 9, half - 9 : half + 9], 2 / 27**0.5, rtol=1e-5)
    centroid = (np.indices(square.flux[1].shape) * square.flux[1]).sum(axis=(1, 2)) / square.flux[1].sum() - half
    np.testing.assert_allclose(centroid, np.sqrt(3) * np.array([5, -3]), atol=0.02)


def test_the_variance_is_that_of_the_resampled_noise(resample):
    random = np.random.default_rng(0)
    sigma = random.uniform(1, 10, (45, 45))
    _, square = resample(sigma * random.standard_normal((400, 45, 45)), sigma**-2)
    widths = (square.flux * np.sqrt(square.ivar)).std(axis=0)[square.ivar[0] > 0]
    assert widths.mean() == pytest.approx(1, abs=0.01)
    assert np.abs(widths - 1).max() < 0.2


def test_the_covariance_has_the_same_variance(resample):
    _, square = resample(np.ones((2, 45, 45)), 0.25, covariance=np.tile(np.float32([[4, 1], [1, 4]]), (45, 45, 1, 1)))
    usable = square.ivar[0] > 0
    np.testing.assert_allclose(square.covariance[usable][:, 0, 1] * square.ivar[0, usable], 0.25, rtol=1e-5)


def test_masks_and_flags_reach_every_pixel_of_their_lenslet(resample):
    one = np.zeros((1, 45, 45), np.uint8)
    one[0, 25, 20] = 1
    _, square = resample(one, 1.0 - one, flags=one * np.uint8(Flag.INTERPOLATED))
    _, unmasked = resample(one)
    touched = square.flux > 0
    assert np.array_equal(square.ivar, unmasked.ivar * ~touched)
    assert np.array_equal(square.flags, touched * Flag.INTERPOLATED)


def test_the_sky_coordinates_have_the_scale_and_the_derotation_angle(resample):
    _, square = resample(np.ones((1, 45, 45)))
    wcs = WCS({key: value for key, (value, _) in square.cards.items() if key.startswith(("CD", "CR", "CT", "CU"))})
    half = square.flux.shape[1] // 2
    centre, above = wcs.pixel_to_world(half, half), wcs.pixel_to_world(half, half + 10)
    assert centre.dec.deg == pytest.approx(4.2518194 - 19.72 * 20.04 / 3600, abs=0.003)  # less the precession
    assert centre.separation(above).arcsec == pytest.approx(0.0746)
    assert centre.position_angle(above).deg == pytest.approx(square.cards["DEROT ANGLE"][0] % 360, abs=1e-3)


def test_what_cannot_be_resampled_is_refused(resample, small, describe):
    with pytest.raises(InputError, match="own wavelengths"):
        resample(np.ones((1, 45, 45)), extensions={"WAVELENGTH": np.ones((1, 45, 45))})
    with pytest.raises(InputError, match="not on a hexagonal grid"):
        ResampleHexagons().run(resample(np.ones((1, 45, 45)))[1], small.reference, describe())


def test_a_bad_lenslet_is_filled_from_its_six_neighbours(small):
    x, y = small.calibration.positions(small.truth.wavelengths_nm)
    index = np.flatnonzero(small.calibration.lenslets == 25 * 45 + 18)[0]
    image, column = small.image(), round(x[index, 0])
    image[round(y[index, 0]) - 4 : round(y[index, -1]) + 5, column - 2 : column + 3] = np.nan
    path = simulation.write_raw(f"{small.folder}/bad.fits", image)
    cube = charisdrp.run("sphere", path, calibration=small.calibration, plugins=[simulation]).cubes[0]
    around = small.instrument.grid.neighbours(np.array([25 * 45 + 18]))[0]
    assert cube.flags[10, 25, 18] & Flag.INTERPOLATED
    assert cube.ivar[10, 25, 18] == 0
    assert cube.flux[10, 25, 18] == pytest.approx(cube.flux[10].flat[around[around >= 0]].mean(), rel=1e-5)
