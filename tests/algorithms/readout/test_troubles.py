"""Both ramps under light that varies, with erratic pixels, and with bad reads."""

from dataclasses import replace

import numpy as np
import pytest

from charisdrp import Flag, InputError
from charisdrp.algorithms.readout.clipping import clipped_mean
from charisdrp.primitives.readout import FitOptimalRamp, FitRamp
from charisdrp.products.verdict import doubts

both = pytest.mark.parametrize("step", [FitRamp, FitOptimalRamp])
SHAPE = (136, 384)
ROWS, COLUMNS = np.indices(SHAPE)
SPECTRA = np.where(COLUMNS % 3 == 0, 1 / (1 + ((ROWS - 70) ** 2 + (COLUMNS - 190) ** 2) / 900) ** 2, 0)
"""A halo of spectra along the columns, with dark pixels between them."""


def flicker(reads, rms, shape=()):
    return np.exp(rms * np.random.default_rng(3).standard_normal((reads, *shape)))


LIGHTS = {
    "cloud": np.repeat([1, 0.3], 10),
    "star vanishes": np.repeat([1.0, 0], [4, 12]),
    "star appears": np.repeat([0, 1.0], [12, 4]),
    "loop opens": np.where(np.arange(12) == 7, 0.1, 1),
    "flash": np.where(np.arange(12) == 7, 8.0, 1),
    "mild": flicker(12, 0.03),
    "three reads": np.array([1, 1, 0.4]),
    "four reads": np.array([1, 0.5, 1.4, 0.8]),
    "long": flicker(41, 0.2) * np.linspace(1, 0.4, 41),
    "speckles": flicker(16, 0.3, (17, 48)).repeat(8, axis=1).repeat(8, axis=2),
}


def shared(step):
    """The patterns stay in the rate of the plain ramp, and would hide its faults."""
    return (30, 12) if step is FitOptimalRamp else (0, 0)


def width(pulls):
    return np.sqrt(np.nanmean(pulls**2))


@both
@pytest.mark.parametrize("name", LIGHTS)
def test_all_pixels_share_one_weighting_of_varying_light(expose, step, name):
    light = LIGHTS[name]
    peak = 25_000 / light.sum(axis=0).max()
    hits = 0.005 if len(light) > 4 else 0  # so few reads cannot tell a cosmic ray from such light
    exposure = expose(len(light), rate=peak * SPECTRA, light=light, sky=1, shared=shared(step), hits=hits)
    ramp = step().run(exposure.reads)
    pulls, struck = exposure.pulls(ramp), ramp.flags & Flag.COSMIC_RAY > 0
    for low, high in [(0, 2), (2, 30), (30, np.inf)]:
        assert width(pulls[(exposure.rate > low) & (exposure.rate < high) & ~exposure.hit]) == pytest.approx(1, abs=0.1)
    assert np.count_nonzero(struck & ~exposure.hit) < 1e-3 * struck.size
    assert np.count_nonzero(struck & exposure.hit) >= 0.75 * exposure.hit.sum()
    steps = light[1:].reshape(len(light) - 1, -1)
    means = np.average(steps, axis=0, weights=np.arange(1, len(light)) * np.arange(len(light) - 1, 0, -1))
    assert ramp.cards["LIGHTVAR"][0] == pytest.approx(np.sqrt(np.mean((steps / means - 1) ** 2)), rel=0.15)
    assert not doubts(ramp.cards)


@pytest.mark.parametrize("name", ["cloud", "speckles", "long"])
def test_a_cosmic_ray_in_varying_light_costs_its_difference(expose, name):
    exposure = expose(len(LIGHTS[name]), rate=300 * SPECTRA, light=LIGHTS[name], hits=0.03)
    pulls = exposure.pulls(FitOptimalRamp().run(exposure.reads))
    assert width(pulls[exposure.hit]) == pytest.approx(0.95, abs=0.2)


@both
@pytest.mark.parametrize("name", ["cloud", "mild", "long", "speckles"])
def test_pixels_that_saturate_get_the_light_of_the_whole_exposure(expose, step, name):
    light = LIGHTS[name]
    exposure = expose(len(light), rate=2e5 / len(light) * SPECTRA, light=light, shared=shared(step))
    ramp = step().run(exposure.reads)
    cut_short = (ramp.flags & Flag.SATURATED > 0) & (ramp.ivar > 0) & (SPECTRA > 0)
    assert np.median(ramp.rate[cut_short] / exposure.rate[cut_short]) == pytest.approx(1, abs=0.02)
    allowed = np.hypot(ramp.ivar[cut_short] ** -0.5, 0.005 * exposure.rate[cut_short])  # the light curve has errors too
    assert width((ramp.rate - exposure.rate)[cut_short] / allowed) < 1.2


@pytest.mark.parametrize("settings", [{}, {"rate": 3000 * SPECTRA}, {"rate": 0}, {"rate": 40}, {"rate": 1500}])
def test_steady_light_keeps_the_best_weights(expose, settings):
    exposure = expose(20, hits=0.01, **settings)
    ramp = FitOptimalRamp().run(exposure.reads)
    assert ramp.cards["LIGHTVAR"][0] < 0.003
    bright = (exposure.rate > 1000) & (exposure.rate < 1600) & ~exposure.hit
    # Equal weights would give 1.14 times the photon noise of the two ends.
    assert not bright.any() or np.median(2 * 19 / (ramp.ivar * exposure.rate)[bright]) < 1.06


def test_a_steady_sky_does_not_hide_a_faint_star_that_varies(expose):
    star = 150 * SPECTRA**4
    exposure = expose(20, rate=star, light=LIGHTS["cloud"], sky=40 * (COLUMNS % 3 == 0))
    ramp = FitOptimalRamp().run(exposure.reads)
    assert width(exposure.pulls(ramp)[star > 20]) == pytest.approx(1, abs=0.12)


def test_varying_light_is_not_taken_for_read_noise(expose):
    for name in ("cloud", "speckles"):
        exposure = expose(len(LIGHTS[name]), rate=1000 * SPECTRA + 10 * (COLUMNS % 3 == 0), light=LIGHTS[name])
        ramp = FitOptimalRamp().run(exposure.reads)
        assert ramp.cards["RN_CLEAN"][0] == pytest.approx(7, rel=0.03)


@both
def test_telegraph_pixels_say_so_in_their_flags_and_variance(expose, step):
    exposure, random = expose(20, brightest=10, shared=shared(step)), np.random.default_rng(4)
    telegraph = (random.random(SHAPE) < 0.01) & (exposure.rate > 0)
    levels = np.cumsum(random.random((20, telegraph.sum())) < 0.2, axis=0) % 2
    exposure.images[:, telegraph] += levels * random.uniform(30, 60, telegraph.sum())
    ramp = step().run(exposure.reads)
    erratic = ramp.flags & Flag.ERRATIC > 0
    assert erratic[telegraph].mean() > 2 / 3
    assert erratic[~telegraph].mean() < 3e-4
    assert np.nanmedian(np.abs(exposure.pulls(ramp)[erratic])) < 1
    assert not doubts(ramp.cards)


def test_shared_estimates_withstand_wild_pixels(expose):
    exposure, random = expose(), np.random.default_rng(5)
    clean = FitOptimalRamp().run(exposure.reads)
    wild = random.random(SHAPE) < 0.04  # in the reference border too
    exposure.images[:, wild] += random.choice([-800, 800], (12, wild.sum()))
    ramp = FitOptimalRamp().run(exposure.reads)
    assert ramp.cards["RN_CLEAN"][0] == pytest.approx(7, rel=0.02)
    np.testing.assert_allclose(ramp.shared_noise.couplings, clean.shared_noise.couplings, atol=0.02)
    for rows in (np.s_[4:12], np.s_[12:-4]):  # the first have the decay
        assert abs(np.median((ramp.rate - clean.rate)[rows][~wild[rows]])) < 0.1
    assert width(exposure.pulls(replace(ramp, ivar=ramp.ivar * ~wild))) < 1.06


def test_the_clipped_mean_survives_a_tenth_of_equal_outliers():
    values = np.random.default_rng(6).normal(size=(20, 64))
    assert clipped_mean(np.c_[values, np.full((20, 7), 300)]) == pytest.approx(values.mean(axis=1))


def spoil(images, fault, index):
    if fault == "repeats the one before":
        images[index] = images[index - 1]
    else:
        images[index, {"is zero": np.s_[:], "is partly zero": np.s_[50:53]}[fault]] = 0


@both
@pytest.mark.parametrize(
    ("fault", "index"),
    [("is zero", 1), ("is zero", 11), ("is partly zero", 5), ("repeats the one before", 6)],
)
def test_a_bad_read_is_left_out(expose, step, fault, index):
    exposure = expose(brightest=6000, shared=shared(step))
    whole = step().run(exposure.reads)
    spoil(exposure.images, fault, index)
    ramp = step().run(exposure.reads)
    assert doubts(ramp.cards) == [f"read {index + 1} {fault}; left out"]
    assert (ramp.cards["BADREADS"][0], ramp.cards["LASTRD"][0]) == (1, 11 if index == 11 else 12)
    for chosen in (exposure.rate < 30, exposure.rate > 1000):
        assert width(exposure.pulls(ramp)[chosen]) == pytest.approx(1, abs=0.06)
    times = np.delete(np.arange(12), index)
    dark = (exposure.rate == 0.2) & (ramp.ivar > 0) & (whole.ivar > 0)
    assert np.median(ramp.ivar[dark] / whole.ivar[dark]) == pytest.approx(11 * times.var() / 143, rel=0.05)


@both
def test_too_few_sound_reads_are_refused(expose, step):
    exposure = expose(3)
    exposure.images[1:] = 0
    with pytest.raises(InputError, match=r"made\.fits: has fewer than two sound reads: each of reads 2, 3 is zero"):
        step().run(exposure.reads)
    exposure.images[0] = 0
    with pytest.raises(InputError, match="each of reads 1, 2, 3 is zero"):
        step().run(exposure.reads)


@both
@pytest.mark.parametrize(
    "spoiled",
    [
        lambda images: images[::-1],
        lambda images: images[[0, 1, 2, 3, 5, 4, 6, 7]],
        lambda images: images[[0, 1, 2, 3, 0, 1, 2, 3]],
        lambda images: np.random.default_rng(7).uniform(1, 20_000, images.shape),
        lambda images: np.where(ROWS > 100, 0, images),
        lambda images: images[[0] * 8],
        lambda images: np.r_[0 * images[:1], images[1:]],
    ],
    ids=["reversed", "swapped", "reset", "noise", "rows lost in all reads", "all alike", "floats that start at zero"],
)
def test_reads_that_fit_no_ramp_are_in_doubt(expose, step, spoiled):
    exposure = expose(8, rate=2000 * SPECTRA)
    exposure.images = spoiled(exposure.images)
    assert {"DOUBT RAMP", "DOUBT BLANK"} & set(step().run(exposure.reads).cards)
