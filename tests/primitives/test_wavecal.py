"""The night's alignment against what the simulator put in."""

from dataclasses import replace

import numpy as np
import pytest

from charisdrp import InputError, doubt
from charisdrp.primitives.wavecal import FitAlignment
from charisdrp.testing import Conditions


def flat_ramp(observation, light=None, **frame):
    ramp = observation.ramp(observation.laser_light() if light is None else light)
    return replace(ramp, frame=replace(ramp.frame, **frame))


@pytest.mark.parametrize(
    ("mode", "dx_px", "dy_px", "dphi_rad"),
    [
        ("Broadband", 5.9, -5.8, 2e-3),
        ("Broadband", 11.9, 5.0, 0),  # the next lenslet's spot lies 2.5 pixels from where this one's is expected
        ("Broadband", -10.3, 3.3, -1e-3),  # as far from all spots as can be
        ("H", -12.0, -3.1, 1e-3),
        ("H", -3.0, 6.0, 0),
        ("J", -6.0, 0.5, -4e-3),
        ("K", 0.5, 0.5, 1e-3),
    ],
)
def test_alignment_to_twelve_pixels_across_and_six_along(observe, mode, dx_px, dy_px, dphi_rad):
    observation = observe(mode, conditions=Conditions(dx_px=dx_px, dy_px=dy_px, dphi_rad=dphi_rad))
    cards = FitAlignment().run([flat_ramp(observation)], observation.reference).cards
    assert [cards["CAL_DX"][0], cards["CAL_DY"][0]] == pytest.approx([dx_px, dy_px], abs=0.01)
    assert cards["CAL_DPHI"][0] == pytest.approx(dphi_rad, abs=3e-5)
    assert cards["VERDICT"][0] == "good"


def test_the_user_can_allow_a_larger_offset_along_the_dispersion_but_not_across(observe):
    observation = observe(conditions=Conditions(dx_px=-5.4, dy_px=9.3))
    with pytest.raises(InputError, match=r"9\.3 pixels along.*max_offset_along_px=10"):
        FitAlignment().run([flat_ramp(observation)], observation.reference)
    cards = FitAlignment(max_offset_along_px=10).run([flat_ramp(observation)], observation.reference).cards
    assert [cards["CAL_DX"][0], cards["CAL_DY"][0]] == pytest.approx([-5.4, 9.3], abs=0.01)
    observation = observe(conditions=Conditions(dx_px=14.0, dy_px=5.5))
    with pytest.raises(InputError, match=r"14\.0 pixels across"):
        FitAlignment().run([flat_ramp(observation)], observation.reference)


@pytest.mark.parametrize("rate", [3e4, -3e4, 1e9])
def test_wild_pixels_do_not_move_the_alignment(observation, rate):
    ramp = flat_ramp(observation)
    ramp.rate[np.random.default_rng(0).random(ramp.rate.shape) < 1e-3] = rate
    calibration = FitAlignment().run([ramp], observation.reference)
    np.testing.assert_allclose(calibration.alignment, observation.calibration.alignment, atol=0.005)
    assert calibration.cards["VERDICT"][0] == "good"


@pytest.mark.parametrize("brightness", [10, 40])
def test_a_faint_flat_is_called_that(observation, brightness):
    with pytest.raises(InputError, match=r"CRSA.*too faint"):
        FitAlignment().run([flat_ramp(observation, observation.laser_light(None, brightness))], observation.reference)


def test_evidence_against_a_flat_makes_the_calibration_suspect(observation):
    light = observation.laser_light()
    partly_lit = light * (np.arange(light.shape[1]) < 0.62 * light.shape[1])
    four_lenslets_on = np.roll(light, (27, 55), (0, 1))
    for ramp, reason in [
        (flat_ramp(observation, partly_lit), "lights only 6"),
        (flat_ramp(observation, four_lenslets_on), "whole lenslet off"),
        (replace(flat_ramp(observation), cards=doubt("reads", "read 3 is blank")), "read 3 is blank"),
    ]:
        cards = FitAlignment().run([ramp], observation.reference).cards
        assert cards["VERDICT"][0] == "suspect"
        assert reason in cards["DOUBT FLAT"][0]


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
