"""Interpolation and least squares against closed forms and plain NumPy."""

import numpy as np
import pytest
from charisdrp_polarimetry import Stokes
from charisdrp_polarimetry.images import Images
from charisdrp_polarimetry.least_squares import StokesFit


def images(flux):
    flux = np.asarray(flux, np.float32)
    return Images(flux, np.ones_like(flux), np.zeros_like(flux))


def bowl(places):
    return 50 + 2 * places.real - places.imag + 0.1 * places.real * places.imag + 0.2 * places.imag**2


GRID = np.arange(12) + 1j * np.arange(10)[:, None]


def test_a_quadratic_is_interpolated_exactly():
    places = np.array([[3.3 + 4.6j, 8.9 + 1.2j, 5 + 5j]])
    np.testing.assert_allclose(images([bowl(GRID)]).at(places).flux, bowl(places), rtol=1e-6)


def test_the_variance_is_that_of_interpolated_noise():
    noise = images(np.random.default_rng(0).normal(size=(4000, 6, 6)))
    values = noise.at(np.tile([2 + 2j, 2.5 + 2.5j, 2.2 + 2.7j], (4000, 1)))
    np.testing.assert_allclose(values.flux.var(axis=0), values.variance[0], rtol=0.07)


def test_a_masked_lenslet_masks_only_what_leans_on_it_and_so_does_the_edge():
    holed = images([bowl(GRID)])
    holed.flux[0, 5, 5] = holed.variance[0, 5, 5] = 0
    places = np.array([[5 + 5j, 5.5 + 5.5j, -0.5 + 3j, 40 - 40j, 6 + 5j, 6.4 + 5.3j, 0 + 0j]])
    values = holed.at(places)
    assert not values.variance[0, :4].any()
    assert not values.flux[0, :4].any()
    np.testing.assert_allclose(values.flux[0, 4:], bowl(places)[0, 4:], rtol=1e-3)


def test_the_fit_is_weighted_least_squares():
    random = np.random.default_rng(1)
    rows, differences, totals = random.normal(size=(6, 4)), random.normal(size=6), random.uniform(5, 9, 6)
    variances = random.uniform(1, 9, 6)
    fit = StokesFit((1, 1, 1))
    for row, difference, total, variance in zip(rows, differences, totals, variances, strict=True):
        fit.add(np.full((1, 1, 1), difference), Images(*np.reshape([total, variance, 4], (3, 1, 1, 1))), row[None])
    fitted, chi2 = fit.solve()

    design = rows[:, 1:3] / variances[:, None] ** 0.5
    (q, u), squares, *_ = np.linalg.lstsq(design, (differences - rows[:, 0] * totals) / variances**0.5)
    (q_var, covariance), (_, u_var) = np.linalg.inv(design.T @ design)
    intensity, weight = np.average(totals, weights=1 / variances, returned=True)
    expected = {"Q": q, "U": u, "Q_VAR": q_var, "U_VAR": u_var, "QU_COV": covariance}
    expected |= {"I": intensity, "I_VAR": 1 / weight + 4}
    assert {name: image.item() for name, image in fitted.items()} == pytest.approx(expected, rel=1e-6)
    assert chi2 == pytest.approx(squares / 4)


def test_q_alone_gives_no_solution():
    fit = StokesFit((1, 1, 1))
    fit.add(np.ones((1, 1, 1)), images([[[5]]]), np.array([[0, 0.8, 0.6, 0]]))
    fitted, _ = fit.solve()
    assert (fitted["Q"].item(), fitted["Q_VAR"].item()) == (0, np.inf)


def test_derived_images_have_the_signs_and_the_variance_of_their_definitions():
    draws = np.random.default_rng(2).multivariate_normal([-60, 80], [[4, 3], [3, 9]], (3000, 3, 3)).astype(np.float32)
    constants = {"Q_VAR": 4, "U_VAR": 9, "QU_COV": 3}
    fitted = {"Q": draws[..., 0], "U": draws[..., 1], **{k: np.full((3000, 3, 3), v) for k, v in constants.items()}}
    derived = Stokes(fitted=fitted, slices={}, frames={}, cards={}).images()
    north, north_east = (slice(None), 2, 1), (slice(None), 2, 0)
    means = [derived[name][place].mean() for place in (north, north_east) for name in ("QPHI", "UPHI", "PI")]
    assert means == pytest.approx([60, -80, 100, -80, -60, 100], abs=0.3)
    for name in ("QPHI", "UPHI", "PI"):
        np.testing.assert_allclose(derived[name].var(axis=0), derived[f"{name}_VAR"].mean(axis=0), rtol=0.1)
