"""The stamps against a closed form, and each kernel against dense matrices, on odd sizes and at the edges."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from charisdrp.algorithms.optics.bins import Bins
from charisdrp.algorithms.optics.psflets import Psflets
from charisdrp.algorithms.optics.solution import POWERS, WavelengthSolution
from charisdrp.algorithms.optics.table import SpotTable
from charisdrp.algorithms.optics.templates import Templates
from charisdrp.errors import CharisdrpError
from charisdrp.native.threads import use_threads

MEASURED_NM = np.array([1000.0, 1100.0, 1200.0, 1300.0])
PX_PER_LOG_NM = -30.0
SKEW_PX = 0.2


def gaussian(dx, dy, sigma):
    return np.exp(-((dx - SKEW_PX) ** 2 + (dy + SKEW_PX) ** 2) / (2 * sigma**2)) / (2 * np.pi * sigma**2)


def width(wavelength_index, region_y, region_x):
    return 0.8 + 0.08 * wavelength_index + 0.05 * region_y + 0.02 * region_x


def psflets(regions):
    offsets = (np.arange(108) - 54) / 9
    images = [gaussian(offsets, offsets[:, None], width(*index)) for index in np.ndindex(4, regions, regions)]
    return Psflets(MEASURED_NM, np.array(images, np.float32).reshape(4, regions, regions, 108, 108))


def solution(tilt_px_per_log_nm=3.0):
    """(u, v) are pixels."""
    coefficients = np.zeros((4, 2, 10))
    coefficients[:, :, 0] = np.log(MEASURED_NM / 1150)[:, None] * [tilt_px_per_log_nm, PX_PER_LOG_NM]
    coefficients[:, 0, POWERS.index((1, 0))] = coefficients[:, 1, POWERS.index((0, 1))] = 1
    return WavelengthSolution(MEASURED_NM, coefficients)


def bins(count, throughput=lambda nm: 0.5 + (nm - 1000) / 1000):
    samples_nm = np.linspace(900, 1400, 5001)
    return Bins.flat(np.geomspace(1020, 1280, count + 1), np.column_stack([samples_nm, throughput(samples_nm)]))


def scene(seed, spectral_bins, regions=2, lenslets=5):
    random = np.random.default_rng(seed)
    shape = tuple(int(side) for side in random.integers(9, 70, 2))
    u, v = random.uniform(-12, shape[1] + 12, lenslets), random.uniform(-12, shape[0] + 12, lenslets)
    table = SpotTable.build(psflets(regions), spectral_bins, solution(), u, v, shape)
    x, y = solution().positions(spectral_bins.centres_nm, u, v)
    return Templates(table, x.T, y.T), u, v, random


def closed_form(templates, spectral_bins, u, v, regions):
    """(lenslets, bins, rows, columns), summed step by step from the Gaussians themselves."""
    height, width_px = templates.image_shape
    rows, columns = np.indices(templates.image_shape)
    design = np.zeros((*templates.x.shape, height, width_px))
    for lenslet, index in np.ndindex(templates.x.shape):
        at = templates.y[lenslet, index] / height, templates.x[lenslet, index] / width_px
        along = [np.maximum(1 - np.abs(np.clip(a * regions - 0.5, 0, regions - 1) - np.arange(regions)), 0) for a in at]
        for nm, weight in zip(spectral_bins.steps_nm[index], spectral_bins.weights[index], strict=True):
            dx, dy = columns - templates.x[lenslet, index], rows - v[lenslet] - PX_PER_LOG_NM * np.log(nm / 1150)
            near = np.maximum(1 - np.abs(nm - MEASURED_NM) / 100, 0)
            shares = np.einsum("a,b,c->abc", near, *along)
            for part in np.argwhere(shares):
                design[lenslet, index] += weight * shares[tuple(part)] * gaussian(dx, dy, width(*part))
    return design


def dense(templates):
    units = np.eye(templates.x.size).reshape(-1, *templates.x.shape)
    return np.array([templates.render(unit) for unit in units], float).reshape(
        *templates.x.shape, *templates.image_shape
    )


@pytest.mark.parametrize(("seed", "regions", "sloped"), [(0, 1, False), (1, 2, True), (2, 3, False), (3, 2, False)])
def test_stamps_are_the_psflets_summed_over_the_bin(seed, regions, sloped):
    spectral_bins = bins(4).sloped() if sloped else bins(4)
    templates, u, v, _ = scene(seed, spectral_bins, regions)
    expected = closed_form(templates, spectral_bins, u, v, regions)
    assert expected.max() > 0.05
    np.testing.assert_allclose(dense(templates), expected, atol=3e-3 * expected.max())


@pytest.mark.parametrize("blur_px2", [-0.1, 0.15])
def test_blur_adds_to_the_variance_in_x_and_keeps_the_light(blur_px2):
    middle = np.full(1, 20.3)
    table = SpotTable.build(psflets(1), bins(1), solution(), middle, middle, (41, 41))
    plain, blurred = (
        Templates(table, middle[None], middle[None], blur_px2=np.full(1, blur)).render(np.ones((1, 1))).sum(axis=0)
        for blur in (0, blur_px2)
    )
    moments = np.vander(np.arange(41) - 20.5, 3, increasing=True).T @ (blurred - plain) / plain.sum()
    np.testing.assert_allclose(moments, [0, 0, blur_px2], atol=2e-3)


@pytest.mark.parametrize("wavelength_nm", [1010.0, 1190.0])
def test_the_nearer_psflet_weighs_more(wavelength_nm):
    weights = psflets(1).weights(wavelength_nm)
    assert weights[np.argmin(np.abs(MEASURED_NM - wavelength_nm))] == pytest.approx(0.9)
    assert weights.sum() == pytest.approx(1)


@given(seed=st.integers(0, 10**6), count=st.integers(1, 7), limited=st.booleans())
def test_kernels_match_dense_matrices(seed, count, limited):
    templates, _, _, random = scene(seed, bins(count), regions=1)
    design, shape = dense(templates), templates.image_shape
    image, weights = random.normal(size=shape).astype(np.float32), random.random(shape, np.float32)
    spectra = random.normal(size=templates.x.shape)
    np.testing.assert_allclose(templates.render(spectra), np.einsum("lb,lbyx->yx", spectra, design), atol=1e-6)

    rows, columns = (
        np.arange(size) - templates.origins[:, axis, None] for axis, size in ((1, shape[0]), (0, shape[1]))
    )
    cutouts = None
    if limited:
        cutouts = random.integers([-2, 8, -2, 8, 0], [6, 19, 6, 40, 17], (len(rows), 5)).astype(np.int32)
        left, right, top, bottom, split = cutouts.T[..., None]
        across = (columns >= np.maximum(left, 0)) & (columns < np.minimum(right, 16))
        down = (rows >= np.maximum(top, 0)) & (rows < np.minimum(bottom, templates.patch_rows))
        sides = np.stack([columns < split, columns >= split], axis=1)[:, :, None] * np.ones((shape[0], 1))
        design = np.concatenate([design, sides], axis=1) * (down[:, :, None] & across[:, None])[:, None]
    options = {"cutouts": cutouts, "background": limited}
    projected = np.einsum("lbyx,yx->lb", design, image)
    np.testing.assert_allclose(templates.project(image, **options), projected, atol=2e-5)
    np.testing.assert_allclose(
        templates.project(templates.cut(image, cutouts=cutouts), **options), projected, atol=2e-5
    )
    weighted = np.einsum("lbyx,yx->lb", design, image * weights)
    np.testing.assert_allclose(templates.project(image, weights=weights, **options), weighted, atol=2e-5)
    normal = np.einsum("layx,yx,lbyx->lab", design, weights, design)
    np.testing.assert_allclose(templates.normal_matrices(weights, **options), normal, rtol=1e-5, atol=1e-7)


def test_own_light_is_one_lenslet_rendered_alone():
    templates, _, _, random = scene(5, bins(3))
    spectra, on_detector = random.random(templates.x.shape), templates.cut(np.ones(templates.image_shape, np.float32))
    for lenslet, alone in enumerate(np.eye(len(spectra))[..., None] * spectra):
        expected = templates.cut(templates.render(alone))[lenslet]
        np.testing.assert_allclose((templates.own_light(spectra) * on_detector)[lenslet], expected, atol=1e-7)


def test_threads_give_the_same_image():
    images = []
    for threads in (1, 3):
        with use_threads(threads):
            templates, _, _, random = scene(4, bins(4), lenslets=1500)
            images.append(templates.render(random.random(templates.x.shape)))
    np.testing.assert_array_equal(*images)


def test_sloped_bins_hold_a_straight_spectrum_exactly():
    flat = bins(6, throughput=lambda nm: 1.1 + np.sin(nm / 20))
    spectrum = 3 + 5 * np.log(flat.steps_nm / 1000)
    means = (flat.weights * spectrum).sum(axis=1) / flat.weights.sum(axis=1)
    below, own, above = np.split(flat.sloped().weights * means[:, None], 3, axis=1)
    np.testing.assert_allclose(own + np.roll(below, -1, axis=0) + np.roll(above, 1, axis=0), flat.weights * spectrum)


def test_widths_are_the_second_moment_of_the_nearest_psflets():
    widths = psflets(2).widths_px(np.array([1000.0, 1250.0]), np.array([0.0, 99.0]), np.array([0.0, 0.0]), (100, 100))
    expected = [[width(0, 0, 0), width(2.5, 0, 0)], [width(0, 0, 1), width(2.5, 0, 1)]]
    np.testing.assert_allclose(widths, np.hypot(expected, SKEW_PX), rtol=1e-3)


def test_slanted_spectra_are_refused():
    with pytest.raises(CharisdrpError, match="must run along y"):
        SpotTable.build(psflets(1), bins(4), solution(60), np.zeros(1), np.zeros(1), (30, 30))
