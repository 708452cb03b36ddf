"""Each doubt of the extraction is raised by its fault, in every kind of recipe, and by no ordinary frame."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

import charisdrp
from charisdrp.primitives.extractors import ExtractAperture, ExtractChi2, ExtractJoint, ExtractOptimal
from charisdrp.primitives.shift import FitShift
from charisdrp.testing import Conditions

ROUGH_NIGHT = Conditions(flexure_px=(0.15, 0.2), psflet_error=0.08, water_depth=1.7, background_rate=2)
PATHS = {
    "science": (FitShift(), ExtractJoint()),
    "classic": (FitShift(along_dispersion=False), ExtractChi2()),
    "quicklook": (None, ExtractOptimal()),
}


def doubts(path, ramp, calibration):
    fit_shift, extractor = PATHS.get(path, (None, path))
    if fit_shift:
        ramp, calibration = fit_shift.run(ramp, calibration)
    result = extractor.run(ramp, calibration)
    cards = (result[0] if isinstance(result, tuple) else result).cards
    found = {keyword.removeprefix("DOUBT "): card[0] for keyword, card in cards.items() if keyword.startswith("DOUBT")}
    assert cards["VERDICT"][0] == ("suspect" if found else "good")
    return found


def lamp(wavelength_nm, u, v):
    return 3000 * 1500 / wavelength_nm


def sky_lines(wavelength_nm, u, v):
    return 100 * np.exp(2 * np.sin(wavelength_nm / 3) * np.sin(wavelength_nm / 17))


def two_beams(wavelength_nm, u, v):
    return (50 + 1e4 / (1 + ((np.abs(u) - 8) ** 2 + v**2) / 9)) * (np.abs(v) < 11) * (np.abs(u) > 1)


@pytest.mark.parametrize(("mode", "gain"), [("H", 0.003), ("H", 100), ("Broadband", 1)])
def test_a_rough_night_is_good_at_any_brightness(observe, mode, gain):
    observation = observe(mode, conditions=ROUGH_NIGHT)
    ramp = observation.ramp(gain * observation.light, shared_noise=True)
    assert not any(doubts(path, ramp, observation.calibration) for path in PATHS)


@pytest.mark.parametrize(
    ("mode", "scene", "water_depth"), [("Broadband", lamp, 0), ("H", sky_lines, 1), ("K", two_beams, 1)]
)
def test_lamps_skies_and_half_dark_fields_are_good(observe, mode, scene, water_depth):
    observation = observe(mode, scene=scene, conditions=Conditions(psflet_error=0.05, water_depth=water_depth))
    assert not any(doubts(path, observation.ramp(shared_noise=True), observation.calibration) for path in PATHS)


@pytest.mark.parametrize(
    ("path", "moved_px", "words"),
    [
        ("science", (0, 1), "+1.0 in y from their calibration, which was corrected"),
        ("classic", (-1, 0), "which was corrected"),
        ("classic", (0, -2), "which was not corrected"),
        ("quicklook", (2, 0), "+2.0 pixel in x"),
        (ExtractAperture(), (0, 1), "which was not corrected"),
        (ExtractJoint(), (0, -1), "which was not corrected"),
    ],
)
def test_an_old_flat_is_doubted_whether_or_not_its_shift_is_fitted(observation, calibration, path, moved_px, words):
    ramp = observation.ramp(np.roll(observation.light, moved_px, axis=(1, 0)))
    assert words in doubts(path, ramp, calibration)["SHIFT"]


@pytest.mark.parametrize("path", ["science", "quicklook"])
def test_the_light_of_another_mode_leaves_the_shift_unsure(observe, observation, calibration, path):
    ramp = observation.ramp(3 * observe("H", conditions=ROUGH_NIGHT).light)
    assert "unsure" in doubts(path, ramp, calibration)["SHIFT"]


@pytest.mark.parametrize(
    ("path", "spoil"),
    [
        ("science", lambda light: (light + np.roll(light, 2, axis=1)) / 2),
        ("classic", lambda light: np.vstack([light[:330], np.roll(light[330:], 3, axis=1)])),
        ("quicklook", lambda light: ndimage.gaussian_filter(light, 1)),
    ],
    ids=["jolted", "torn", "out of focus"],
)
def test_light_that_the_model_cannot_make_is_a_misfit(observation, calibration, path, spoil):
    assert "MISFIT" in doubts(path, observation.ramp(spoil(3 * observation.light)), calibration)


def test_a_channel_far_noisier_than_its_variance_is_a_misfit(ramp, calibration):
    noise = np.random.default_rng(0).normal(0, 5, ramp.rate.shape) * (
        calibration.instrument.detector.column_channels == 2
    )
    assert "MISFIT" in doubts(ExtractChi2(), replace(ramp, rate=ramp.rate + noise.astype(np.float32)), calibration)


@pytest.mark.parametrize("recipe", ["science", "classic", "quicklook"])
def test_a_header_that_names_the_wrong_mode_makes_every_recipe_suspect(observe, recipe):
    calibration = observe("H").calibration
    frame = charisdrp.describe(observe().science, corrections={"*": {"mode": "H", "header": {"Y_PRISM": "hi"}}})
    cards = charisdrp.run(recipe, frame, calibration=calibration).cube.cards
    assert (cards["VERDICT"][0], "DOUBT SHIFT" in cards) == ("suspect", True)
