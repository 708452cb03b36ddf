"""Each kernel of the extraction against plain NumPy, on odd sizes and at the detector's edge."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import BSpline

from charisdrp.algorithms.extraction.matrices import Covariances
from charisdrp.algorithms.extraction.nuisances import ROUGH_PASSES, Nuisances, Patterns
from charisdrp.algorithms.extraction.rows import RowSpectra, Tracks, extract_rows

seeds = st.integers(0, 10**6)


@given(seed=seeds, size=st.integers(1, 27))
def test_covariances_invert_the_normal_matrices(seed, size):
    random = np.random.default_rng(seed)
    design = random.normal(size=(3, size, 4 * size + 8)) * 10 ** random.uniform(-3, 3, (3, size, 1))
    normal = design @ design.transpose(0, 2, 1)
    covariances, expected = Covariances.from_normal(normal.astype(np.float32)), np.linalg.inv(normal)
    sigma = np.sqrt(np.einsum("lbb->lb", expected))
    np.testing.assert_allclose((covariances.matrices - expected) / sigma[:, None] / sigma[..., None], 0, atol=1e-4)
    vectors = (random.normal(size=(3, size)) / sigma).astype(np.float32)
    np.testing.assert_allclose(
        covariances.times(vectors) / sigma, (expected @ vectors[..., None])[..., 0] / sigma, atol=1e-3
    )


def test_terms_that_no_pixel_fixes_get_next_to_no_weight():
    twins_and_unseen = np.array([[[1, 1, 0, 0], [1, 1, 0, 0], [0, 0, 0, 0], [0, 0, 0, 4]]], np.float32)
    np.testing.assert_allclose(Covariances.from_normal(twins_and_unseen).ivar, [[0, 0, 0, 4]], atol=1e-4)


@given(seed=seeds, pairs=st.integers(1, 4), width=st.integers(1, 19), spacing=st.none() | st.integers(3, 21))
def test_nuisances_match_an_explicit_fit_of_the_patterns(seed, pairs, width, spacing):
    random = np.random.default_rng(seed)
    shape = (int(random.integers(1, 80)), 2 * pairs * width)
    image, flat = random.normal(size=shape).astype(np.float32), random.uniform(0.8, 1.2, shape).astype(np.float32)
    ivar = (random.uniform(0.5, 2, shape) * (random.random(shape) > 0.1)).astype(np.float32)
    patterns = Patterns(random.uniform(0.5, 1.5, 2 * pairs), (3.0, 0.7), flat)
    nuisances = Nuisances(ivar, patterns, spacing, leverage=0)
    knots = random.normal(size=nuisances.knots_shape).astype(np.float32)

    def splines(size, count):
        return BSpline.design_matrix((np.arange(size) + 0.5) / spacing, np.arange(-3, count + 1), 3).toarray()

    down, across = (splines(*both) if spacing else np.zeros(both) for both in zip(shape, knots.shape, strict=True))
    expected, diagonal = image + down @ knots @ across.T, np.zeros(shape)
    for row, first in np.ndindex(shape[0], 2 * width):
        pixels = row, slice(first, None, 2 * width)
        couplings = patterns.couplings[first // width :: 2] / flat[pixels]
        variance = 1 / np.maximum(ivar[pixels], 1e-12)
        weights = np.linalg.inv(np.diag(variance) + patterns.rms[first // width] ** 2 * np.outer(couplings, couplings))
        expected[pixels], diagonal[pixels] = weights @ expected[pixels], np.diag(weights)

    unweighted = np.empty_like(image)
    projected = nuisances.weigh(image, knots, unweighted=unweighted)
    np.testing.assert_allclose(image, expected, atol=1e-4)
    np.testing.assert_allclose(unweighted * ivar, expected, atol=1e-4)
    np.testing.assert_allclose(projected, down.T @ expected @ across, atol=1e-3)
    np.testing.assert_allclose(nuisances.effective_ivar, diagonal, atol=1e-4)


@given(seed=seeds, pairs=st.integers(1, 9), width=st.integers(1, 19))
def test_rough_patterns_match_plain_reweighting(seed, pairs, width):
    random = np.random.default_rng(seed)
    shape = (int(random.integers(1, 80)), pairs, 2, width)
    patterns = Patterns(random.uniform(0.5, 1.5, 2 * pairs), (3.0, 0.7))
    couplings, prior = patterns.couplings.reshape(pairs, 2, 1), np.c_[list(patterns.rms)] ** 2
    rate = couplings * np.sqrt(prior) * random.normal(size=(shape[0], 1, 2, width)) + random.normal(size=shape)
    rate, ivar = rate + 500 * (random.random(shape) < 0.2), 1.0 * (random.random(shape) > 0.1)
    pattern, variance = 0, prior
    for _ in range(ROUGH_PASSES):
        pulls = (rate - couplings * pattern) * np.sqrt(ivar / (1 + ivar * couplings**2 * variance))
        weights = ivar / (1 + (pulls / 2) ** 2) ** 2
        information = 1 / prior + (weights * couplings**2).sum(axis=1, keepdims=True)
        pattern = (weights * couplings * rate).sum(axis=1, keepdims=True) / information
        variance = variance / 4 + 1 / information
    images = patterns.subtract_roughly(*(image.reshape(shape[0], -1).astype(np.float32) for image in (rate, ivar)))
    expected = rate - couplings * pattern, ivar / (1 + ivar * couplings**2 * variance)
    np.testing.assert_allclose(images, np.reshape(expected, (2, shape[0], -1)), atol=1e-3)


@given(seed=seeds, width=st.integers(1, 9), weighted=st.booleans(), direction=st.sampled_from([-1, 1]))
def test_rows_match_a_plain_loop(seed, width, weighted, direction):
    random = np.random.default_rng(seed)
    shape = tuple(random.integers(10, 40, 2))
    rate = random.normal(size=shape).astype(np.float32)
    ivar = (random.uniform(0.5, 2, shape) * (random.random(shape) > 0.1)).astype(np.float32)
    steps, starts = np.arange(4.0), random.uniform(-5, np.add(shape, 5), (6, 2))
    x, y = starts[:, 1:] + 0.3 * steps, starts[:, :1] + direction * 3.3 * steps
    tracks = Tracks(1000 + 50 * steps, x, y, np.full(x.shape, 0.9) if weighted else None)
    rows = extract_rows(tracks, rate, ivar, width_px=width)

    expected = np.zeros((3, *rows.flux.shape))
    for lenslet, index in np.ndindex(rows.flux.shape):
        row = int(np.floor(y[lenslet].min())) + index
        step = (row - y[lenslet, 0]) / (direction * 3.3)
        centre = x[lenslet, 0] + 0.3 * step
        columns = np.sort(np.argsort(np.abs(np.arange(-50, 100) - centre))[:width]) - 50
        expected[2, lenslet, index] = 1000 + 50 * step
        if 0 <= row < shape[0] and columns[0] >= 0 and columns[-1] < shape[1]:
            values, weights = rate[row, columns], ivar[row, columns]
            profile = np.exp(-((columns - centre) ** 2) / (2 * 0.9**2))
            profile /= profile.sum()
            if not weighted:
                expected[:2, lenslet, index] = values @ (weights > 0), 1 / (1 / weights).sum() if weights.all() else 0
            elif weights.any():
                information = weights @ profile**2
                expected[:2, lenslet, index] = (weights * profile) @ values / information, information
    np.testing.assert_allclose([rows.flux, rows.ivar, rows.wavelengths_nm], expected, rtol=1e-4, atol=1e-5)


def test_interpolation_between_rows_carries_the_variance_and_skips_a_masked_row():
    flux, ivar = np.array([[2, 4, 99, 7, 9]], np.float32), np.array([[1, 1, 0, 0, 0]], np.float32)
    rows = RowSpectra(np.array([10], np.int32), flux, ivar, flux)
    np.testing.assert_allclose(rows.at(np.array([[10.25, 11.5, 13.5]])), [[[2.5, 4, 8]], [[1.6, 1, 0]]], rtol=1e-5)


def test_unweighted_interpolation_does_not_favour_the_fainter_row():
    flux, ivar = np.array([[10, 100, 7]], np.float32), np.array([[1, 0.1, 0]], np.float32)
    result = RowSpectra(np.array([0]), flux, ivar, flux).at(np.array([[0.5, 1.5]]), weighted=False)
    np.testing.assert_allclose(result, [[[55, 100]], [[4 / 11, 0.1]]], rtol=1e-5)
