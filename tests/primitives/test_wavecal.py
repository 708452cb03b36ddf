"""Alignment and shift against what the simulator put in."""

from dataclasses import replace

import numpy as np
import pytest

from charisdrp import InputError
from charisdrp.primitives.wavecal import FitAlignment, FitShift
from charisdrp.testing import Conditions


def flat_ramp(observation, light=None, **frame):
    ramp = observation.ramp(observation.laser_light() if light is None else light)
    return replace(ramp, frame=replace(ramp.frame, **frame))


@pytest.mark.parametrize(
    ("mode", "dx_px", "dy_px", "dphi_rad"),
    [("Broadband", 5.9, -5.8, 2e-3), ("H", -3.0, 6.0, 0), ("J", -6.0, 0.5, -4e-3), ("K", 0.5, 0.5, 1e-3)],
)
def test_alignment_up_to_six_pixels(observe, mode, dx_px, dy_px, dphi_rad):
    observation = observe(mode, conditions=Conditions(dx_px=dx_px, dy_px=dy_px, dphi_rad=dphi_rad))
    cards = FitAlignment().run([flat_ramp(observation)], observation.reference).cards
    assert [cards["CAL_DX"][0], cards["CAL_DY"][0]] == pytest.approx([dx_px, dy_px], abs=0.01)
    assert cards["CAL_DPHI"][0] == pytest.approx(dphi_rad, abs=3e-5)


def test_alignment_from_several_lasers(observation):
    ramp = flat_ramp(observation, observation.laser_light([1250, 1600, 2200]))
    calibration = FitAlignment(wavelengths_nm=(1250, 1600, 2200)).run([ramp], observation.reference)
    np.testing.assert_allclose(calibration.alignment, observation.calibration.alignment, atol=0.01)


@pytest.mark.parametrize("true_nm", [1160, 1200, 2000, 2200, 2346])
def test_a_wavelength_that_contradicts_the_spots_is_refused(observation, true_nm):
    ramp = flat_ramp(observation, observation.laser_light([true_nm]), laser_wavelengths_nm=(1550.0,))
    with pytest.raises(InputError, match=r"CRSA.*1550 nm"):
        FitAlignment().run([ramp], observation.reference)


def test_frames_that_are_no_flat_are_refused(observation):
    darkness = np.zeros_like(observation.light)
    for ramps, cause in [
        ([flat_ramp(observation, observation.light)], "not a flat"),
        ([flat_ramp(observation, darkness)], "not a flat"),
        ([flat_ramp(observation, darkness + 300)], "not a flat"),
        ([flat_ramp(observation, kind="dark")], "is a dark"),
        ([flat_ramp(observation, kind="flat"), flat_ramp(observation, kind="flat")], "second flat"),
        ([flat_ramp(observation, laser_wavelengths_nm=(900.0,))], "outside the band"),
    ]:
        with pytest.raises(InputError, match=cause):
            FitAlignment().run(ramps, observation.reference)


@pytest.mark.parametrize(("mode", "flexure_px"), [("Broadband", (0.15, -0.25)), ("H", (-0.6, 0.3)), ("K", (0, 0))])
def test_shift_field_in_both_directions(observe, mode, flexure_px):
    observation = observe(mode, conditions=Conditions(flexure_px=flexure_px))
    ramp, shifted = FitShift().run(observation.ramp(10 * observation.light, shared_noise=True), observation.calibration)
    x, y = (axis[:, 0] for axis in shifted.positions([np.mean(shifted.mode.range_nm)]))
    harm = shifted.from_grid(observation.truth.flux).sum(axis=1) ** 2  # a shift costs each lenslet a share of its light
    error_px = np.sqrt(np.average((shifted.shift.at(x, y) - observation.shift.at(x, y)) ** 2, axis=1, weights=harm))
    # Along y, only Broadband has water bands to go by; the others have just their edges, and light beyond those.
    np.testing.assert_array_less(error_px, [0.005, 0.02 if mode == "Broadband" else 0.08])
    assert ramp.cards["SHIFT_X"][0] == pytest.approx(flexure_px[0], abs=0.01)
    assert ramp.cards["SHIFTOKX"][0] is ramp.cards["SHIFTOKY"][0] is True


def test_shift_across_the_dispersion_only(observe):
    observation = observe(conditions=Conditions(flexure_px=(0.15, -0.25)))
    ramp, shifted = FitShift(along_dispersion=False, blur=False).run(observation.ramp(), observation.calibration)
    assert ramp.cards["SHIFT_X"][0] == pytest.approx(0.15, abs=0.01)
    assert not shifted.shift.coefficients_px[1].any()
    assert ramp.cards["BLUR_X"][0] == 0


def test_a_barely_measurable_shift_has_an_honest_error(observe):
    observation = observe("H")
    pulls = []
    for seed in range(10):
        ramp = observation.ramp(noise=False)
        ramp.rate[:] += np.random.default_rng(seed).standard_normal(ramp.rate.shape) / np.sqrt(ramp.ivar + 1e-9)
        cards = FitShift().run(ramp, observation.calibration)[0].cards
        pulls.append(cards["SHIFT_Y"][0] / cards["SHIFTEY"][0])
    assert np.sqrt(np.mean(np.square(pulls))) < 1.6


@pytest.mark.parametrize("dimming", [0, 1e-3])
def test_a_faint_frame_stays_near_zero_and_says_so(observe, dimming, caplog):
    observation = observe(conditions=Conditions(flexure_px=(0.15, -0.25)))
    ramp, shifted = FitShift().run(observation.ramp(dimming * observation.light), observation.calibration)
    assert np.abs(shifted.shift.coefficients_px).max() < 0.05
    assert ramp.cards["SHIFTOKX"][0] is ramp.cards["SHIFTOKY"][0] is False
    assert "too faint" in caplog.text
