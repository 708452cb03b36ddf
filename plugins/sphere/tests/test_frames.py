"""Finished frames, their background and their bad pixels."""

from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
import pytest
from charisdrp_sphere import (
    AverageDits,
    RepairBadPixels,
    SplitDits,
    SubtractFittedBackground,
    SubtractScaledBackground,
)

import charisdrp
from charisdrp import Flag, InputError

from . import simulation

SHAPE = simulation.SMALL.detector.shape
BACKGROUND = np.tensordot([200, 80, 50], simulation.background_components(SHAPE), 1)


def detect(counts, frames, seed=0):
    random = np.random.default_rng(seed)
    return random.normal(random.poisson(1.8 * np.broadcast_to(counts, (frames, *SHAPE))) / 1.8, 6)


def average(frame):
    return AverageDits().run(frame.instrument.read(frame))


def pulls(ramp, truth):
    return ((ramp.rate - truth) * np.sqrt(ramp.ivar))[ramp.ivar > 0]


@pytest.mark.parametrize(("counts", "frames"), [(30, 1), (3000, 1), (3000, 3)])
def test_the_variance_has_the_gain_and_the_number_of_frames_the_right_way_up(describe, counts, frames):
    assert pulls(average(describe(detect(counts, frames))), counts).std() == pytest.approx(1, abs=0.02)


def test_frames_one_by_one(describe):
    frame = describe(np.ones((3, *SHAPE)) * np.c_[[1, 2, 6]][..., None])
    ramps = list(SplitDits().run(frame.instrument.read(frame)))
    assert [(ramp.tag, ramp.rate[5, 5]) for ramp in ramps] == [("_DIT_000", 1), ("_DIT_001", 2), ("_DIT_002", 6)]
    assert [ramp.cards["UTC-TIME"][0] for ramp in ramps] == ["04:30:08.000", "04:30:24.000", "04:30:40.000"]
    assert (average(frame).rate[5, 5], average(frame).cards["UTC-TIME"][0]) == (3, "04:30:24.000")


def test_values_that_are_saturated_or_not_finite_are_masked(describe):
    images = np.zeros((2, *SHAPE))
    images[1, 0, :4] = np.nan, np.inf, -np.inf, 50_000
    ramp = average(describe(images))
    assert np.isfinite(ramp.rate).all()
    assert list(ramp.ivar[0, :5] > 0) == [False] * 4 + [True]
    assert list(ramp.flags[0, 2:5]) == [Flag.BAD_PIXEL, Flag.SATURATED, 0]


@pytest.mark.parametrize("source", ["file", "calibration"])
def test_a_scaled_background_leaves_its_photon_noise_and_that_of_the_dark(small, describe, source):
    sky = describe(detect(BACKGROUND / 2, 2, seed=1), "sky.fits", ESO_DPR_TYPE="SKY")
    images = detect(BACKGROUND + small.light, 1)
    images[0, :8, ::9] += 5000  # hot pixels that the mask does not know
    step, calibration = SubtractScaledBackground(file=sky.path), small.calibration
    if source == "calibration":
        files, root = [simulation.write_lasers(small), sky], small.reference.root
        calibration = charisdrp.run("sphere_calibrate", files, reference=root, plugins=[simulation]).calibration
        step = SubtractScaledBackground()
    ramp = step.run(average(describe(images)), calibration)
    assert ramp.cards["BGSCALE"][0] == pytest.approx(2, rel=0.003)
    found = pulls(ramp, small.light)
    assert found[found < 10].std() == pytest.approx(1, abs=0.02)


def test_a_background_that_is_missing_or_all_noise_is_refused(small, describe):
    ramp, dark = average(describe(detect(50, 1))), describe(detect(0, 1), "dark.fits")
    with pytest.raises(InputError, match="has no background"):
        SubtractScaledBackground().run(ramp, small.calibration)
    with pytest.raises(InputError, match="too faint to be scaled"):
        SubtractScaledBackground(file=dark.path).run(ramp, small.calibration)


def test_a_fitted_background_leaves_its_photon_noise(small, describe):
    images = detect(BACKGROUND + small.light, 1)
    images[0, :8, ::9] += 5000
    ramp = SubtractFittedBackground().run(average(describe(images)), small.reference)
    assert [ramp.cards[f"BGCOEF{n}"][0] for n in range(3)] == pytest.approx([200, 80, 50], rel=0.03)
    found = pulls(ramp, small.light)
    assert found[found < 10].std() == pytest.approx(1, abs=0.02)


def test_no_background_is_subtracted_after_another(small, describe):
    steps = SubtractScaledBackground(file=describe(detect(BACKGROUND, 1), "sky.fits").path), SubtractFittedBackground()
    ramp = average(describe(detect(BACKGROUND, 1, seed=1)))
    runs = [partial(steps[0].run, calibration=small.calibration), partial(steps[1].run, reference=small.reference)]
    for first, second in product(runs, repeat=2):
        once = first(ramp)
        with pytest.raises(InputError, match="has a background subtracted already"):
            second(once)


def test_missing_components_are_an_error_or_a_warning(small, tmp_path, caplog):
    ramp, empty = small.ramp(), replace(small.reference, root=tmp_path)
    with pytest.raises(InputError, match=r"background_template\.fits.*reference fetch"):
        SubtractFittedBackground().run(ramp, empty)
    assert SubtractFittedBackground(required=False).run(ramp, empty) is ramp
    assert "no background is subtracted" in caplog.text


def test_the_background_files_count_among_the_reference_data(small):
    assert {"HEXMINI/background_template.fits", "HEXMINI/background_scaling_mask.fits"} < set(small.reference.identity)


def test_bad_pixels_are_filled_along_the_dispersion_and_stay_masked(small):
    down, across = np.indices(SHAPE)
    truth = ((3 + down) * (1 + across % 5)).astype(np.float32)
    bad = (np.abs(small.reference.pixel_flat - 1) > 0.1) | (down % 50 == 20)
    ramp = replace(small.ramp(), rate=np.where(bad, 1e6, truth), ivar=np.float32(down % 50 != 20))
    repaired = RepairBadPixels().run(ramp, small.reference)
    np.testing.assert_allclose(repaired.rate[5:-5], truth[5:-5], rtol=1e-5)
    assert np.array_equal(repaired.ivar == 0, bad)
