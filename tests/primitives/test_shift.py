"""Each exposure's shift against what the simulator put in."""

import numpy as np
import pytest

from charisdrp.primitives.shift import FitShift
from charisdrp.testing import Conditions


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


@pytest.mark.parametrize(
    ("mode", "moved_px", "gain"),
    [("Broadband", (-2.5, 2.5), 0.3), ("J", (2.5, 1.2), 3), ("H", (0.4, -0.8), 10), ("K", (2.5, -2.5), 10)],
)
def test_large_shifts_are_found_past_their_false_minima(observe, mode, moved_px, gain):
    observation = observe(mode, conditions=Conditions(moved_px=moved_px, psflet_error=0.05))
    ramp, _ = FitShift().run(observation.ramp(gain * observation.light, shared_noise=True), observation.calibration)
    assert ramp.cards["SHIFT_X"][0] == pytest.approx(moved_px[0], abs=0.02)
    assert ramp.cards["SHIFT_Y"][0] == pytest.approx(moved_px[1], abs=0.15)
    assert ramp.cards["SHIFTOKX"][0] is ramp.cards["SHIFTOKY"][0] is True
