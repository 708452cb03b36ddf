"""The night's alignment against what the simulator put in."""

from dataclasses import replace

import numpy as np
import pytest

from charisdrp import InputError
from charisdrp.primitives.wavecal import FitAlignment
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
