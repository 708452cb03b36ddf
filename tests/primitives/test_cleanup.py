"""Read-noise suppression and smooth-and-mask."""

from dataclasses import replace

import numpy as np
import pytest

from charisdrp import Cube, Flag
from charisdrp.primitives.cleanup import SmoothAndMask, SuppressReadNoise


def test_suppression_leaves_the_independent_noise_and_says_so(observation, calibration):
    noisy, clean = observation.ramp(shared_noise=True), observation.ramp(noise=False)
    shared = noisy.shared_noise
    read_variance = noisy.read_variance + (shared.couplings * np.resize(shared.rms, len(shared.couplings))) ** 2
    noisy = replace(noisy, ivar=noisy.total_ivar(), read_variance=read_variance, shared_noise=None)
    result = SuppressReadNoise().run(noisy, calibration)

    def pull_width(ramp, ivar):
        return ((ramp.rate - clean.rate) * np.sqrt(ivar))[ivar > 0].std()

    assert pull_width(noisy, clean.ivar) > 1.6
    assert pull_width(result, clean.ivar) < 1.1
    assert pull_width(result, result.ivar) == pytest.approx(1, abs=0.15)
    light_lost = np.polyfit(clean.rate.ravel(), (clean.rate - result.rate).ravel(), 1, w=clean.ivar.ravel() ** 0.5)[0]
    assert light_lost == pytest.approx(0, abs=2e-3)


@pytest.fixture
def sloping(ramp, calibration):
    columns = calibration.from_grid(np.indices((1, 51, 51))[2]) * np.ones(2)
    return Cube.from_spectra(ramp, calibration, np.array([1500.0, 1600.0]), columns, np.ones_like(columns))


def test_poor_values_are_masked_filled_and_flagged(sloping, calibration):
    expected = sloping.flux.copy()
    sloping.flux[0, 20, 20], sloping.ivar[0, 20, 20] = 1e5, 0.05
    sloping.flux[1, 24:27, 24:27] = sloping.ivar[1, 24:27, 24:27] = 0
    sloping.ivar[0, 30, 30] = 0.2
    cube = SmoothAndMask().run(sloping, calibration)
    changed = (cube.flags & Flag.INTERPOLATED) > 0
    assert changed.sum() == 10
    assert not cube.ivar[changed].any()
    np.testing.assert_allclose(cube.flux, expected, atol=1)
    np.testing.assert_array_equal(cube.flux[~changed], expected[~changed])


def test_the_peak_of_a_bright_source_is_kept(sloping, calibration):
    rows, columns = np.indices((51, 51)) - 25
    source = 1 + 1e4 * np.exp(-(rows**2 + columns**2) / (2 * 1.2**2))
    cube = replace(sloping, ivar=(sloping.ivar / (1 + (0.05 * source) ** 2)).astype(np.float32))
    assert not (SmoothAndMask().run(cube, calibration).flags & Flag.INTERPOLATED).any()


def test_suppression_can_take_the_undispersed_background_away_too(observation, calibration):
    plain = observation.ramp()
    lit = replace(plain, rate=plain.rate + np.float32(30) * (plain.ivar > 0))
    x, y = (np.rint(axis).astype(int).clip(0, 511) for axis in calibration.positions(calibration.wavelengths_nm()))
    for background, left in ((False, 30), (True, 0)):
        excess = SuppressReadNoise(background=background).run(lit, calibration).rate - plain.rate
        assert np.median(excess[y, x]) == pytest.approx(left, abs=1.5)


@pytest.mark.parametrize("size", [15, 1e3, -1e6])
def test_wild_pixels_do_not_move_the_suppressed_patterns(observation, calibration, size):
    ramp = observation.ramp(shared_noise=True)
    wild = np.zeros(ramp.rate.shape, bool)
    wild[20::61, 20::59] = True
    plain, spoiled = (
        SuppressReadNoise().run(replace(ramp, rate=ramp.rate + np.float32(added) * wild), calibration).rate
        for added in (0, size)
    )
    moved_sigma = (np.abs(spoiled - plain) * np.sqrt(ramp.ivar))[~wild]
    # A pattern's value may lose the pixels that measured it, but never takes on any of the wild ones.
    assert moved_sigma.max() < 5 * max(ramp.shared_noise.channel_rms) * np.sqrt(ramp.ivar.max())
    assert np.mean(moved_sigma > 3) < 2e-3
