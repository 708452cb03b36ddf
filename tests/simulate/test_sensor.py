from dataclasses import replace

import numpy as np
import pytest

from charisdrp import LensletGrid
from charisdrp.simulate.reference_folder import write_model_reference
from charisdrp.simulate.sensor import Sensor
from charisdrp.testing import MINI, Electronics

QUIET = {
    "read_noise_counts": 0,
    "shared_noise_counts": (0, 0),
    "channel_offset_counts": 0,
    "first_read_decay_counts": 0,
    "cosmic_ray_share": 0,
}
SHAPE = (128, 128)


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    instrument = replace(MINI, detector=replace(MINI.detector, shape=SHAPE, channels=4), grid=LensletGrid((15, 15)))
    return write_model_reference(tmp_path_factory.mktemp("reference"), instrument, instrument.modes["H"])


@pytest.fixture(scope="module")
def usable(small):
    return small.good_pixels & np.pad(np.ones((120, 120), bool), 4)


def since_reset(reference, light=0.0, count=4, **effects):
    """Reads with only `effects` switched on, less the reset level."""

    def reads(light, settings):
        sensor = Sensor(reference, Electronics(**settings), np.random.default_rng(1))
        return np.array(list(sensor.reads(count * [np.broadcast_to(light, SHAPE)], np.random.default_rng(2))), float)

    return reads(light, QUIET | effects) - reads(0.0, QUIET)[0]


def test_read_k_holds_k_intervals_of_photons(small, usable):
    reads = since_reset(small, 400.0)
    expected = 400 * np.arange(1, 5)[:, None] * small.pixel_flat[usable]
    pulls = (reads[:, usable] - expected) / np.sqrt(expected / 2)
    np.testing.assert_allclose(pulls.mean(axis=1), 0, atol=0.03)
    np.testing.assert_allclose(pulls.std(axis=1), 1, atol=0.03)
    assert not reads[:, :4].any() and not reads[:, :, -4:].any()


def test_response_bends_above_5000_counts(small, usable):
    x = 32_000 * small.pixel_flat[usable] - 5000
    bent = 5000 + 0.995 * x - 1.8e-6 * x**2 - 2e-11 * x**3
    assert (since_reset(small, 8000.0)[3, usable] - bent).mean() == pytest.approx(0, abs=4)
    assert (since_reset(small, 8000.0, nonlinear=False)[3, usable] - 5000 - x).mean() == pytest.approx(0, abs=4)


def test_full_pixel_spills_into_its_eight_neighbours_only(small):
    light = np.zeros(SHAPE)
    light[60, 60] = 15_000
    box = (
        since_reset(small, light, nonlinear=False, full_well_counts=40_000)[:, 58:63, 58:63]
        * small.good_pixels[58:63, 58:63]
    )
    assert np.count_nonzero(box[1]) == 1
    assert box[3, 2, 2] == pytest.approx(40_000, abs=1)
    assert np.count_nonzero(box[3]) == np.count_nonzero(box[3, 1:4, 1:4]) == 9
    assert box[3, 2, 1] > 3 * box[3, 1, 1]


def test_white_noise_and_channel_offsets(small, usable):
    assert since_reset(small, read_noise_counts=9)[:, usable].std() == pytest.approx(9, rel=0.02)
    top_rows = since_reset(small, count=50, channel_offset_counts=30)[:, :4].reshape(50, 4, 4, 32)
    assert top_rows.std(axis=(1, 3)).max() < 0.6
    assert top_rows.std() == pytest.approx(30, rel=0.15)


def test_channels_of_one_parity_share_a_pattern_and_odd_ones_run_backwards(small):
    sensor = Sensor(small, Electronics(shared_noise_counts=(10, 30)), np.random.default_rng(1))
    random = np.random.default_rng(2)
    channels = np.moveaxis(np.array([sensor.shared_noise(random) for _ in range(30)]).reshape(30, 128, 4, 32), 2, 0)
    even, odd, third, fourth = channels / sensor.couplings[:, None, None, None]
    np.testing.assert_allclose([third, fourth], [even, odd], rtol=1e-5)
    assert [even.std(), odd.std()] == pytest.approx([10, 30], rel=0.07)
    assert abs(np.corrcoef(even.ravel(), odd.ravel())[0, 1]) < 0.1

    def line_power(rows):
        series = np.pad(rows, [(0, 0), (0, 0), (0, 8)]).reshape(30, -1)
        return np.mean(np.abs(np.fft.rfft(series)[:, np.abs(np.fft.rfftfreq(5120, 1e-5) - 8900) < 40]) ** 2)

    assert line_power(even) > 3 * line_power(even[..., ::-1])
    assert line_power(odd[..., ::-1]) > 3 * line_power(odd)


def test_only_the_first_read_decays_and_in_21_ms(small):
    reads = since_reset(small, first_read_decay_counts=5000)
    border = reads[:, :, 0]
    assert border[0, 50] / border[0, 0] == pytest.approx(np.exp(-50 * 40e-5 / 0.0211), rel=2e-3)
    assert not border[1:].any()
    assert reads[0, 1, 63] > reads[0, 1, 32], "an odd channel is read from right to left"


def test_cosmic_rays_are_steps_that_stay(small, usable):
    steps = np.diff(since_reset(small, count=6, cosmic_ray_share=0.01)[:, usable], axis=0)
    assert np.mean(steps > 100) == pytest.approx(0.01, rel=0.15)
    assert steps.min() == 0


def test_masked_pixels_are_hot_or_dead_and_new_hot_ones_are_not_masked(small, usable):
    hot = Sensor(small, Electronics(), np.random.default_rng(1)).dark_rate > 0
    np.testing.assert_array_equal(hot | (small.pixel_flat < 0.8), ~small.good_pixels)
    worse = Sensor(small, Electronics(new_hot_pixel_share=0.02), np.random.default_rng(1))
    assert np.mean(worse.dark_rate[usable] > 0) == pytest.approx(0.02, rel=0.2)
