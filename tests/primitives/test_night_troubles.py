"""Bad pixels, darks, dead channels, bad reads and weather, from the simulator's raw files."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits

import charisdrp
from charisdrp import Flag, InputError
from charisdrp.primitives.extractors.row_sums import ExtractOptimal
from charisdrp.primitives.flatfield import CombineDarks
from charisdrp.primitives.readout import FitOptimalRamp, FitRamp, MaskBadPixels
from charisdrp.products.verdict import doubts
from charisdrp.testing import MINI, Conditions, Electronics

WORN = Electronics(new_hot_pixel_share=3e-3, telegraph_pixel_share=3e-3)


def ramp_of(path, observation, step=FitOptimalRamp):
    frame = charisdrp.describe(path)
    return MaskBadPixels().run(step().run(frame.instrument.read(frame)), observation.reference)


def combine(observation, *darks):
    flat = replace(observation.ramp(), frame=replace(observation.ramp().frame, kind="flat"))
    return CombineDarks().run([flat, *darks], observation.calibration)


@pytest.fixture(scope="module")
def worn(observe):
    return observe(electronics=WORN, reads=20)


@pytest.fixture(scope="module")
def darks(worn):
    return [ramp_of(path, worn) for path in worn.darks]


def assert_finds_the_worn_pixels(calibration, worn, telegraph_share):
    found = np.zeros(MINI.detector.shape, bool)
    found.flat[calibration.bad_pixels] = True
    good = worn.reference.good_pixels & worn._sensor.sees_light
    hot, telegraph = good & (worn._sensor.dark_rate > 0), good & (worn._sensor.telegraph_counts > 0)
    assert found[hot].mean() > 0.97
    assert found[telegraph].mean() > telegraph_share
    assert found[~hot & ~telegraph].mean() < 5e-4
    assert calibration.cards["NEWBAD"][0] == found.sum()


def test_every_recipe_masks_what_calibrate_finds_in_the_darks(worn, tmp_path):
    files = [worn.flat, *worn.darks]
    calibration = charisdrp.run("calibrate", files, reference=worn.reference.root, output=tmp_path / "c").calibration
    assert_finds_the_worn_pixels(calibration, worn, 0.8)
    assert calibration.cards["VERDICT"][0] == "good"
    for recipe in ("ramp", "quicklook"):
        settings = {} if recipe == "ramp" else {"save_ramp.enabled": True}
        charisdrp.run(recipe, worn.science, calibration=tmp_path / "c", output=tmp_path / recipe, settings=settings)
        with fits.open(next((tmp_path / recipe).glob("*_ramp.fits"))) as hdus:
            assert not hdus["IVAR"].data.flat[calibration.bad_pixels].any()
            assert (hdus["FLAGS"].data.flat[calibration.bad_pixels] & Flag.BAD_PIXEL).all()


def test_a_dark_of_another_mode_gives_bad_pixels_but_no_background(worn, darks):
    calibration = combine(worn, replace(darks[0], frame=replace(darks[0].frame, mode=MINI.modes["H"])))
    assert_finds_the_worn_pixels(calibration, worn, 0.6)
    assert calibration.background is None


def test_the_neighbours_of_a_pixel_that_saturates_in_a_dark_stay_good(observe):
    observation = observe(electronics=Electronics(new_hot_pixel_share=3e-3), reads=60)
    dark = ramp_of(observation.write_dark(), observation)
    neighbours = (dark.flags == Flag.SATURATED) & (observation._sensor.dark_rate == 0)
    assert neighbours.sum() > 100
    assert neighbours.flat[combine(observation, dark).bad_pixels].sum() < 3


def test_the_spectra_of_a_thermal_glow_are_not_hot_pixels(worn):
    calibration = combine(worn, ramp_of(worn.write_sky(), worn))
    sound = (worn._sensor.dark_rate == 0) & (worn._sensor.telegraph_counts == 0)
    assert sound.flat[calibration.bad_pixels].sum() < 5e-4 * sound.size
    assert not doubts(calibration.cards)


@pytest.mark.parametrize("intruder", ["star", "lamp", "laser"])
def test_a_star_or_a_lamp_among_the_darks_is_named_and_left_out(worn, darks, intruder):
    path = {"star": lambda: worn.science, "lamp": lambda: worn.write_even_light(30), "laser": lambda: worn.flat}
    lit = ramp_of(path[intruder](), worn)
    lit = replace(lit, frame=replace(lit.frame, kind="dark"))
    calibration, clean = combine(worn, lit, darks[0]), combine(worn, darks[0])
    assert doubts(calibration.cards) == [
        f"{lit.frame.path.name} is left out of the darks: it shows light, as of a star or a lamp"
    ]
    np.testing.assert_array_equal(calibration.background.rate, clean.background.rate)
    np.testing.assert_array_equal(calibration.bad_pixels, clean.bad_pixels)


@pytest.mark.parametrize("mode", ["Broadband", "K"])
def test_a_lamp_as_the_only_dark_is_named_but_a_thermal_glow_is_not(observe, mode):
    observation = observe(mode)
    lamp, glow = (ramp_of(path, observation) for path in (observation.write_lamp(), observation.write_sky()))
    lamp, glow = (replace(each, frame=replace(each.frame, kind="dark", frame_type="science")) for each in (lamp, glow))
    assert not doubts(combine(observation, replace(glow, rate=30 * glow.rate)).cards)
    uneven = 30 * np.sin(np.linspace(0, 3, len(glow.rate), dtype=np.float32))
    for stray in (uneven[:, None], uneven, uneven[:, None] + uneven):
        assert not doubts(combine(observation, replace(glow, rate=glow.rate + 100 + stray)).cards)
    calibration = combine(observation, lamp)
    assert doubts(calibration.cards)[0].startswith(f"{lamp.frame.path.name} is left out")
    assert calibration.background is None


def test_a_cube_inherits_the_doubt_of_a_dark_only_if_that_was_used(worn, darks):
    star = ramp_of(worn.science, worn)
    repaired = replace(darks[1], cards={**darks[1].cards, **charisdrp.doubt("reads", "read 3 is zero; left out")})
    for others, inherited in [([], []), ([repaired], [f"the dark {worn.darks[1].name}: read 3 is zero; left out"])]:
        calibration = combine(worn, darks[0], replace(star, frame=replace(star.frame, kind="dark")), *others)
        cube = ExtractOptimal().run(star, calibration)
        assert calibration.cards["VERDICT"][0] == "suspect"
        assert doubts(cube.cards) == inherited
        assert cube.cards["VERDICT"][0] == ("suspect" if inherited else "good")


@pytest.mark.parametrize(("step", "channel"), [(FitRamp, 8), (FitOptimalRamp, 3)])
def test_a_channel_with_read_noise_but_no_light_is_masked_and_named(observe, step, channel):
    observation = observe(electronics=Electronics(blind_channel=channel))
    ramp = ramp_of(observation.science, observation, step)
    assert doubts(ramp.cards) == [f"channel {channel} (from 0) shows no light, unlike the neighbours; masked"]
    assert not ramp.ivar[:, MINI.detector.column_channels == channel].any()


def test_a_noisy_channel_is_not_taken_for_a_dark_one(observation):
    ramp = ramp_of(observation.science, observation, FitRamp)
    columns, variance = MINI.detector.column_channels == 5, ramp.read_variance.copy()
    ramp.rate[:, columns] += np.random.default_rng(0).normal(0, 30, ramp.rate[:, columns].shape)
    variance[5] += 30**2
    assert not doubts(MaskBadPixels().run(replace(ramp, read_variance=variance), observation.reference).cards)


def test_a_target_frame_without_light_is_blank(observation):
    frame = replace(charisdrp.describe(observation.darks[0]), kind="science", frame_type="science")
    ramp = FitRamp().run(frame.instrument.read(frame))
    assert "blank" in doubts(MaskBadPixels().run(ramp, observation.reference).cards)[0]
    assert not doubts(ramp_of(observation.darks[0], observation).cards)


@pytest.mark.parametrize("recipe", ["science", "quicklook"])
def test_bad_reads_make_a_right_but_suspect_cube(observe, observation, recipe):
    spoiled = observe(electronics=Electronics(zero_read=10, repeated_read=4))
    cube, clean = (
        charisdrp.run(recipe, each.science, calibration=each.calibration).cube for each in (spoiled, observation)
    )
    assert cube.cards["VERDICT"][0] == "suspect"
    assert cube.cards["DOUBT READS"][0] == "read 4 repeats the one before; read 10 is partly zero; left out"
    bright = clean.flux > np.quantile(clean.flux, 0.97)
    assert np.median(cube.flux[bright] / clean.flux[bright]) == pytest.approx(1, abs=0.003)


def test_a_file_of_zeros_is_refused(observation, tmp_path):
    with fits.open(observation.science) as hdus:
        zeros = [fits.ImageHDU(np.zeros(hdu.shape, np.uint16)) for hdu in hdus[1:]]
        fits.HDUList([fits.PrimaryHDU(header=hdus[0].header), *zeros]).writeto(tmp_path / "zeros.fits")
    with pytest.raises(InputError, match=r"zeros\.fits: has fewer than two sound reads"):
        charisdrp.run("quicklook", tmp_path / "zeros.fits", calibration=observation.calibration)


@pytest.mark.parametrize(
    ("weather", "variation"),
    [({"cloud_transmission": 0.3}, 0.52), ({"flicker": 0.1, "speckle_flicker": 0.2}, 0.22)],
)
def test_weather_leaves_the_cube_right_and_good(observe, observation, weather, variation):
    varying = observe(conditions=Conditions(**weather))
    cube, steady = (
        charisdrp.run("science", each.science, calibration=each.calibration).cube for each in (varying, observation)
    )
    assert cube.cards["VERDICT"][0] == "good"
    assert cube.cards["LIGHTVAR"][0] == pytest.approx(variation, rel=0.4)
    assert steady.cards["LIGHTVAR"][0] == 0
    total = steady.flux.sum(axis=0)
    for low, high in [(0.6, 0.9), (0.98, 1)]:
        tier = (total > np.quantile(total, low)) & (total <= np.quantile(total, high))
        assert cube.flux[:, tier].sum() / total[tier].sum() == pytest.approx(1, abs=0.005)
