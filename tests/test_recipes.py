"""The built-in recipes, from raw files to cubes, against the simulator's truth."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import charisdrp
from charisdrp import Flag
from charisdrp.testing import Conditions, Electronics, Star, compare_with_truth


@cache
def calibrate(observation, *darks):
    return charisdrp.run("calibrate", [observation.flat, *darks], reference=observation.reference.root).calibration


def reduce(observation, recipe, calibration=None, **options):
    calibration = calibration or calibrate(observation)
    return charisdrp.run(recipe, observation.science, calibration=calibration, **options).cube


@pytest.mark.parametrize("mode", ["J", "H", "K", "Broadband", "ND"])
def test_science_is_faithful_and_honest_in_every_mode(observe, mode):
    observation = observe(mode, conditions=Conditions(flexure_px=(0.15, -0.1), background_rate=1))
    cube = reduce(observation, "science")
    figures = compare_with_truth(cube, observation.truth)
    assert figures.flux_ratio == pytest.approx(1, abs=0.01)
    assert figures.pull_width == pytest.approx(1, abs=0.08)
    assert figures.masked_share < 1e-3
    assert {"REDCHI2", "RN_RAW", "RN_CLEAN", "SHIFT_X", "SHIFT_Y", "SATFRAC", "MASKFRAC"} <= set(cube.cards)


@pytest.mark.parametrize(("recipe", "error"), [("classic", 0.05), ("quicklook", 0.07), ("aperture", 0.09)])
def test_the_recipes_of_the_paper_follow_the_truth(observation, recipe, error):
    figures = compare_with_truth(reduce(observation, recipe), observation.truth, rescale=recipe != "classic")
    assert figures.flux_ratio == pytest.approx(1, abs=0.01)
    assert figures.bright_error < error


@pytest.mark.parametrize("water_depth", [0.6, 1.6])
def test_science_is_no_worse_than_classic_when_the_model_is_off(observe, water_depth):
    conditions = Conditions(flexure_px=(0.1, 0.1), psflet_error=0.05, water_depth=water_depth)
    observation = observe(conditions=conditions, scene=Star(brightness=10_000))
    science, classic = (
        compare_with_truth(reduce(observation, name), observation.truth) for name in ("science", "classic")
    )
    assert science.flux_ratio == pytest.approx(1, abs=0.004)
    assert science.bright_error < classic.bright_error
    assert science.faint_noise < classic.faint_noise


@pytest.mark.parametrize("recipe", ["science", "classic", "quicklook"])
def test_any_number_of_threads_gives_the_same_cube(observation, recipe):
    def cube(threads):
        # Reference data keeps the tables that it has built; a copy builds them with these threads.
        fresh = replace(calibrate(observation), reference=replace(observation.reference))
        return reduce(observation, recipe, fresh, threads=threads)

    one, three = cube(1), cube(3)
    np.testing.assert_array_equal([one.flux, one.ivar], [three.flux, three.ivar])


@pytest.mark.parametrize("recipe", ["science", "classic", "quicklook"])
@pytest.mark.parametrize(
    "hardship",
    [{"reads": 2}, {"scene": Star(brightness=3e6)}, {"electronics": Electronics(cosmic_ray_share=3e-3)}],
    ids=["two reads", "saturated core", "cosmic rays"],
)
def test_hard_frames_give_finite_cubes_with_honest_flags(observe, recipe, hardship):
    observation = observe(**hardship)
    same_flat = observation if "electronics" in hardship else observe()  # scene and reads do not touch it
    cube = reduce(observation, recipe, calibrate(same_flat))
    assert np.isfinite([cube.flux, cube.ivar]).all()
    whole = np.broadcast_to(observation.truth.whole_spectra, cube.flux.shape)
    assert (cube.flags[whole & (cube.ivar == 0)] & Flag.INTERPOLATED).all()
    assert (cube.flags & Flag.SATURATED).any() == ("scene" in hardship)
    if recipe == "science":
        truth, unflagged = observation.truth.flux, whole & (cube.flags == 0)
        far = (np.abs(cube.flux - truth) - 0.1 * truth) * np.sqrt(cube.ivar) > 6
        assert far[unflagged].mean() < 2e-3


def test_errors_stay_honest_with_a_stored_background(observation, tmp_path):
    frames = [observation.flat, *observation.darks]
    charisdrp.run("calibrate", frames, reference=observation.reference.root, output=tmp_path)
    settings = {"subtract_background.enabled": True}
    cube = charisdrp.run("science", observation.science, calibration=tmp_path, settings=settings).cube
    assert cube.cards["REDCHI2"][0] == pytest.approx(1, abs=0.06)
    assert compare_with_truth(cube, observation.truth).pull_width == pytest.approx(1, abs=0.08)


@pytest.mark.parametrize(
    "settings",
    [
        {"mask_bad_pixels.enabled": False},
        {"fit_shift.enabled": True, "suppress_read_noise.enabled": True},
        {"subtract_background.enabled": True, "save_ramp.enabled": True},
    ],
    ids=str,
)
@pytest.mark.parametrize("recipe", ["quicklook", "aperture"])
def test_optional_steps_fit_together(observation, recipe, settings):
    cube = reduce(observation, recipe, calibrate(observation, *observation.darks), settings=settings)
    assert compare_with_truth(cube, observation.truth, rescale=True).bright_error < 0.2


@pytest.mark.parametrize(("mode", "core"), [("Broadband", 1e6), ("H", 1e7)])
def test_a_saturated_core_is_masked_and_spoils_nothing_beyond_it(observe, mode, core):
    observation = observe(mode, scene=Star(core=core), conditions=Conditions(flexure_px=(0.1, 0)), compressed=False)
    rows, columns = np.indices(observation.truth.whole_spectra.shape) - 25
    beyond = observation.truth.whole_spectra & (np.hypot(rows, columns) > 9)
    for recipe in ("science", "classic"):
        cube = reduce(observation, recipe, observation.calibration)
        figures = compare_with_truth(cube, replace(observation.truth, whole_spectra=beyond))
        assert (cube.flags & Flag.SATURATED).any()
        assert [cube.cards["SHIFT_X"][0], cube.cards["SHIFT_Y"][0]] == pytest.approx([0.1, 0], abs=0.08)
        assert figures.flux_ratio == pytest.approx(1, abs=0.01)
        assert figures.pull_width < 1.1
        assert figures.outlier_share < 1e-3
        assert cube.cards["VERDICT"][0] == "good"
        truth, near = observation.truth.flux, observation.truth.whole_spectra & ~beyond
        pulls = (np.abs(cube.flux - truth) * np.sqrt(cube.ivar))[:, near]
        assert pulls[1:-1].max() < 7
        assert (
            pulls.max() < 12
        )  # the end slices take in light from beyond the band, which shows in any star this bright
        assert not cube.ivar[:, 25, 25].any()
        assert (cube.ivar[:, near & (np.hypot(rows, columns) > 6)] > 0).mean() > 0.99
