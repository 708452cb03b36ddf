"""The kernels against plain NumPy, on odd sizes."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from charisdrp import Detector, Flag
from charisdrp.algorithms.readout import ramp as ramp_module
from charisdrp.algorithms.readout.baseline import Baseline
from charisdrp.algorithms.readout.light import Light
from charisdrp.algorithms.readout.noise import ReadNoise
from charisdrp.algorithms.readout.ramp import RampSettings, _fit_blocks
from charisdrp.algorithms.readout.rows import PADDING, ArrayRows

BIAS = 9000
TRUE_COUNTS = np.linspace(-1000, 55_000, 56_001)
MEASURED_COUNTS = TRUE_COUNTS - np.polyval([2e-11, 1.8e-6, 0.005, 0], np.maximum(TRUE_COUNTS - 5000, 0))

detectors = st.builds(
    lambda rows, channels, width: Detector(
        shape=(rows, channels * width),
        gain=2.0,
        channels=channels,
        linear_limit_counts=5000,
        nonlinearity=(0.995, -1.8e-6, -2e-11),
    ),
    st.integers(1, 7),
    st.integers(1, 7),
    st.integers(1, 19),
)
seeds = st.integers(0, 2**16)


def fit(images, detector, *, optimal, first=0, threshold=None, couplings=None, variance=50.0):
    """The kernels alone, with a known baseline and noise."""
    random = np.random.default_rng(1)
    rows, columns = detector.shape
    baseline = Baseline(
        times=np.arange(1.0, len(images) + 1),
        offsets=random.normal(0, 20, (len(images), detector.channels)).astype("f4"),
        decay_by_row=random.random(rows, "f4"),
        decay_by_column=300 * random.random(columns + PADDING, "f4"),
        border_decay_by_column=np.zeros(columns, "f4"),
        bias_counts=BIAS,
    )
    raw = images + BIAS + baseline.offsets[:, None, detector.column_channels]
    raw[0] += np.outer(baseline.decay_by_row, baseline.decay_by_column[:columns])
    noise = ReadNoise(
        variance=np.full(detector.channels, variance),
        couplings=np.ones(detector.channels) if couplings is None else couplings,
        pattern_variance=np.full(2, 0.0 if couplings is None else 900.0),
        alive=np.ones(detector.channels, bool),
    )
    settings = RampSettings(reads=range(first, len(images)), gain=2.0, optimal=optimal, jump_threshold=threshold)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ramp_module, "MAX_BLOCK_ROWS", 3)
        return _fit_blocks(ArrayRows(raw), detector, settings, baseline, noise, Light.steady(baseline.times[first:]))[0]


def faint_ramps(detector, reads, random):
    rate = random.uniform(0, 100, detector.shape)
    charge = random.poisson(2 * rate, (reads, *detector.shape)).cumsum(axis=0) / 2
    return charge + random.normal(0, 7, charge.shape)


def dense_fit(differences, guess, used):
    """Rate, read part and photon part of the variance by generalised least squares, for one pixel."""
    count = len(differences)
    read = (50 * (2 * np.eye(count) - np.eye(count, k=1) - np.eye(count, k=-1)))[np.ix_(used, used)]
    weights = np.linalg.inv(read + max(guess, 0) / 2 * np.eye(used.sum())).sum(axis=0)
    weights /= weights.sum()
    return weights @ differences[used], weights @ read @ weights, weights @ weights / 2


def slopes(images):
    return np.polyfit(np.arange(len(images)), images.reshape(len(images), -1), 1)[0].reshape(images.shape[1:])


@given(detectors, st.integers(2, 13), st.integers(0, 2), seeds)
def test_up_the_ramp_is_a_straight_line_fit(detector, reads, first, seed):
    images = faint_ramps(detector, first + reads, np.random.default_rng(seed))
    fitted = fit(images, detector, optimal=False, first=first)
    weights = slopes(np.eye(reads)[:, None])[0]
    np.testing.assert_allclose(fitted.rate, slopes(images[first:]), atol=5e-3)
    np.testing.assert_allclose(fitted.read_part, 50 * weights @ weights, rtol=1e-5)
    np.testing.assert_allclose(fitted.photon_part, np.sum(weights.cumsum() ** 2) / 2, rtol=1e-5)
    assert not fitted.flags.any()


@given(detectors, st.integers(2, 13), st.integers(0, 2), seeds)
def test_optimal_fit_is_generalised_least_squares(detector, reads, first, seed):
    images = faint_ramps(detector, first + reads, np.random.default_rng(seed))
    fitted = fit(images, detector, optimal=True, first=first)
    differences, guess = np.diff(images[first:], axis=0), slopes(images[first:])
    for pixel in list(np.ndindex(detector.shape))[::3]:
        expected = dense_fit(differences[:, *pixel], guess[pixel], np.ones(reads - 1, bool))
        found = fitted.rate[pixel], fitted.read_part[pixel], fitted.photon_part[pixel]
        np.testing.assert_allclose(found, expected, rtol=1e-3, atol=5e-3)


@given(detectors, st.integers(3, 13), seeds)
def test_a_jump_costs_its_own_difference(detector, reads, seed):
    random = np.random.default_rng(seed)
    images = faint_ramps(detector, reads, random)
    pixel, index = tuple(random.integers(detector.shape)), random.integers(reads - 1)
    images[index + 1 :, *pixel] += 900
    fitted = fit(images, detector, optimal=True, threshold=6)
    differences, used = np.diff(images[:, *pixel]), np.arange(reads - 1) != index
    found = fitted.rate[pixel], fitted.read_part[pixel], fitted.photon_part[pixel]
    np.testing.assert_allclose(found, dense_fit(differences, differences[used].mean(), used), rtol=1e-3, atol=5e-3)
    assert fitted.flags[pixel] == Flag.COSMIC_RAY
    assert np.count_nonzero(fitted.flags) == 1


@given(detectors, st.integers(2, 13), st.booleans(), seeds)
def test_nonlinear_and_saturated_ramps_give_the_true_rate(detector, reads, optimal, seed):
    random = np.random.default_rng(seed)
    # No rate brings a read to within a few counts of the limit, where rounding would decide.
    rate = random.choice([3, 900, 4400, 7000, 11_000, 19_000, 30_000, 90_000], detector.shape, p=[0.65] + 7 * [0.05])
    charge = rate * np.arange(1, reads + 1)[:, None, None]
    images = np.interp(np.minimum(charge, 52_000), TRUE_COUNTS, MEASURED_COUNTS)
    usable = ndimage.minimum_filter((charge < 50_000).sum(axis=0), 3, mode="nearest")
    fitted = fit(images, detector, optimal=optimal)
    np.testing.assert_array_equal(fitted.flags, np.where(usable < reads, Flag.SATURATED, 0))
    np.testing.assert_array_equal(np.isfinite(fitted.read_part), usable >= 2)
    np.testing.assert_allclose(fitted.rate, np.where(usable >= 2, rate, 0), rtol=1e-4, atol=0.01)


@pytest.mark.parametrize("read", [1, 2, 7])
@pytest.mark.parametrize("counts", [7000, 19_000])
def test_a_strong_cosmic_ray_is_not_taken_for_saturation(read, counts):
    images = np.zeros((8, 3, 3))
    images[read:, 1, 1] = counts
    fitted = fit(images, Detector(shape=(3, 3), gain=2.0), optimal=True, threshold=5)
    assert fitted.flags.sum() == fitted.flags[1, 1] == Flag.COSMIC_RAY
    np.testing.assert_allclose(fitted.rate, 0, atol=0.01)


def test_reads_above_the_raw_limit_are_dropped():
    detector = Detector(shape=(5, 5), gain=2.0, max_raw_counts=BIAS + 950)
    images = np.zeros((6, 5, 5))
    images[:, 2, 2] = np.minimum(200 * np.arange(1, 7), 1100)
    fitted = fit(images, detector, optimal=False)
    assert fitted.rate[2, 2] == pytest.approx(200, abs=0.01)
    assert np.count_nonzero(fitted.flags) == 9


@given(detectors, st.integers(3, 13), seeds)
def test_the_same_multiple_of_the_pattern_stays_in_every_pixel(detector, reads, seed):
    random = np.random.default_rng(seed)
    rows, width = detector.shape[0], detector.channel_width_px
    detector = replace(detector, shape=(rows, 9 * width), channels=9)
    channel = detector.column_channels
    couplings = random.uniform(0.6, 1.4, 9)
    patterns = random.normal(0, 30, (reads, rows, 2, width))[:, :, channel % 2, np.arange(9 * width) % width]
    rate = random.choice([0, 5, 300], detector.shape)
    rate[:, : 2 * width] = 0
    images = rate * np.arange(1, reads + 1)[:, None, None] + patterns * couplings[channel]
    fitted = fit(images, detector, optimal=True, threshold=5, couplings=couplings, variance=0.1)
    np.testing.assert_allclose(fitted.rate, rate + slopes(patterns) * couplings[channel], atol=0.2)
    assert not fitted.flags.any()
