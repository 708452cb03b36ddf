"""Both ramps against the true rate."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from pydantic import ValidationError

from charisdrp import Flag, InputError
from charisdrp.native.threads import use_threads
from charisdrp.primitives.readout import FitOptimalRamp, FitRamp, MaskBadPixels
from charisdrp.primitives.stored import SaveRamp

both = pytest.mark.parametrize("step", [FitRamp, FitOptimalRamp])
LIT = np.s_[4:-4, 4:-4]


def assert_honest(pulls, width=0.04, outliers=3):
    pulls = pulls[np.isfinite(pulls)]
    assert len(pulls) > 500
    assert pulls.std() == pytest.approx(1, abs=width)
    assert abs(pulls.mean()) < 0.12
    assert np.count_nonzero(np.abs(pulls) > 5) <= outliers


def assert_finite(ramp):
    assert np.isfinite(ramp.rate).all()
    assert np.isfinite(ramp.ivar).all()
    assert ramp.ivar.min() == 0


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"reads": 4},
        {"reads": 40},
        {"shared": (0, 0)},
        {"shared": (2, 150)},
        {"noise": np.linspace(4, 25, 16)},
        {"hits": 0.1},
        {"border_px": 0, "decay": 0, "decay_seconds": 0},
    ],
    ids=lambda settings: "-".join(settings),
)
def test_optimal_errors_are_honest_from_dark_to_bright(expose, settings):
    exposure = expose(**settings)
    ramp = FitOptimalRamp().run(exposure.reads)
    pulls = exposure.pulls(ramp)
    for low, high in [(0, 1), (1, 30), (30, 500), (500, 3000)]:
        assert_honest(pulls[(exposure.rate >= low) & (exposure.rate < high)])
    assert (ramp.ivar[LIT] > 0).all()


@pytest.mark.parametrize(("reads", "error"), [(2, 0.08), (3, 0.025), (12, 0.012)])
def test_noise_is_measured(expose, reads, error):
    exposure = expose(reads)
    ramp = FitOptimalRamp().run(exposure.reads)
    per_read = np.sqrt((reads**3 - reads) / 12)
    assert np.sqrt(ramp.read_variance.mean()) * per_read == pytest.approx(7, rel=error)
    assert ramp.cards["RN_CLEAN"][0] == pytest.approx(7, rel=error)
    assert ramp.cards["RN_RAW"][0] == pytest.approx(
        np.sqrt(49 + np.mean((exposure.couplings * ([30, 12] * 8)) ** 2)), rel=0.15
    )
    for parity, rms in enumerate((30, 12)):
        true = exposure.couplings[parity::2]
        scale = np.sqrt(np.mean(true**2))
        assert np.std(ramp.shared_noise.couplings[parity::2] - true / scale) < error
        assert ramp.shared_noise.rms[parity] * per_read == pytest.approx(rms * scale, rel=0.2)
    assert_honest(exposure.pulls(ramp), width=0.06)


@pytest.mark.parametrize("changes", [{"shared": (0, 0)}, {"channels": 4, "shape": (136, 96)}])
def test_noise_that_is_not_seen_as_a_pattern_counts_in_the_variance(expose, changes):
    exposure = expose(brightest=100, **changes)
    ramp = FitOptimalRamp().run(exposure.reads)
    assert ramp.shared_noise is None
    assert np.nanstd(exposure.pulls(ramp)) == pytest.approx(1, abs=0.08)


def test_up_the_ramp_errors_are_honest(expose):
    exposure = expose(shared=(0, 0))
    pulls = exposure.pulls(FitRamp().run(exposure.reads))
    assert_honest(pulls[exposure.rate < 30])
    assert_honest(pulls[exposure.rate > 500])


@both
def test_heavy_saturation_leaves_no_wrong_pixel_with_weight(expose, step):
    rows, columns = np.indices((136, 384))
    rate = 3e5 / (1 + ((rows - 70) ** 2 + (columns - 190) ** 2) / 100) * np.where(columns % 5 == 0, 1, 0.03)
    exposure = expose(20, rate=rate, shared=(30, 12) if step is FitOptimalRamp else (0, 0))
    ramp = step().run(exposure.reads)
    saturated = ramp.flags & Flag.SATURATED > 0
    assert_finite(ramp)
    assert_honest(exposure.pulls(ramp)[saturated], width=0.06)
    assert_honest(exposure.pulls(ramp)[~saturated])
    assert saturated[(ramp.ivar == 0) & (exposure.rate > 0)].all()
    assert not ramp.ivar[rate > 26_000].any()
    assert ramp.cards["SATFRAC"][0] == pytest.approx(saturated[LIT].mean(), rel=1e-3)


@both
def test_a_wholly_saturated_frame_has_no_weight(expose, step):
    ramp = step().run(expose(5, rate=1e5).reads)
    assert_finite(ramp)
    assert not ramp.ivar.any()
    assert ramp.cards["SATFRAC"][0] == 1


def test_cosmic_rays_cost_a_difference_or_the_pixel(expose):
    exposure = expose(hits=0.02, brightest=50)
    optimal, plain = FitOptimalRamp().run(exposure.reads), FitRamp().run(exposure.reads)
    for ramp in (optimal, plain):
        assert np.count_nonzero((ramp.flags == Flag.COSMIC_RAY) != exposure.hit) <= 0.03 * exposure.hit.sum()
        assert ramp.cards["CRFRAC"][0] == pytest.approx(0.02, rel=0.1)
    assert_honest(exposure.pulls(optimal)[exposure.hit], width=0.08)
    assert not plain.ivar[plain.flags & Flag.COSMIC_RAY > 0].any()
    assert FitRamp(cosmic_rays=False).run(exposure.reads).ivar[LIT].all()


def test_a_flickering_star_is_not_taken_for_cosmic_rays(expose):
    exposure = expose(20, brightest=200)
    flicker = np.random.default_rng(1).normal(0, 0.15, 20).cumsum()
    exposure.images += exposure.rate * flicker[:, None, None]
    assert FitOptimalRamp().run(exposure.reads).cards["CRFRAC"][0] < 1e-3


@both
@pytest.mark.parametrize("reads", [2, 3, 8])
def test_the_decay_leaves_the_rate_alone(expose, step, reads):
    without, decaying = (step().run(expose(reads, decay=decay).reads) for decay in (100, 1000))
    shift = (decaying.rate - without.rate)[4:20, 4:-4]
    untreated = 900 * 6 / (reads * (reads + 1)) / 2
    assert np.sqrt(np.mean(shift**2)) < 0.04 * untreated


def test_switches_turn_corrections_off(expose):
    exposure = expose(shared=(0, 0))
    error = FitRamp(decay=False).run(exposure.reads).rate - exposure.rate
    assert np.median(error[4:12]) < -3
    ramp = FitRamp(nonlinearity=False).run(exposure.reads)
    assert np.median(ramp.rate[exposure.rate > 2500] / exposure.rate[exposure.rate > 2500]) < 0.96
    assert (ramp.cards["NONLIN"][0], ramp.cards["FITDECAY"][0], ramp.cards["OBJECT"][0]) == (False, True, "made")


@both
def test_late_reads_know_the_counts_since_the_reset(expose, step):
    exposure = expose(16, shared=(0, 0))
    ramp = step(first_read=9, last_read=15).run(exposure.reads)
    assert_honest(exposure.pulls(ramp)[exposure.rate > 1000], width=0.07)
    assert (ramp.cards["FIRSTRD"][0], ramp.cards["LASTRD"][0]) == (9, 15)


@both
def test_gain_and_noise_fraction_enter_the_variance(expose, step):
    exposure = expose(6)
    plain, padded, low = (
        step(**chosen).run(exposure.reads) for chosen in ({}, {"noise_fraction": 0.05}, {"gain": 0.5})
    )
    np.testing.assert_allclose(1 / padded.ivar[LIT], 1 / plain.ivar[LIT] + (0.05 * plain.rate[LIT]) ** 2, rtol=1e-4)
    assert np.median((plain.ivar / (low.ivar + 1e-30))[exposure.rate > 2000]) == pytest.approx(4, rel=0.2)


@both
@pytest.mark.parametrize("reads", [2, 9])
@pytest.mark.parametrize("dead", [0, np.nan])
def test_broken_pixels_and_channels_are_flagged_and_spoil_no_others(expose, step, reads, dead):
    exposure = expose(reads, shared=(30, 12) if step is FitOptimalRamp else (0, 0))
    broken = np.zeros(exposure.rate.shape, bool)
    exposure.images[:, :, 72:96], broken[:, 72:96] = dead, True
    for read, row, column, value in [(0, 9, 9, np.nan), (-1, 50, 200, np.inf), (1, 60, 31, -np.inf), (1, 1, 5, np.nan)]:
        exposure.images[read, row, column], broken[row, column] = value, True
    ramp = step().run(exposure.reads)
    assert_finite(ramp)
    np.testing.assert_array_equal(ramp.flags[LIT] & Flag.BAD_PIXEL > 0, broken[LIT])
    assert not ramp.ivar[broken].any()
    assert_honest(exposure.pulls(ramp), width=0.06)


def test_stuck_and_noisy_pixels_do_not_poison_the_patterns(expose):
    exposure = expose(20)
    random = np.random.default_rng(2)
    stuck, noisy = random.random((2, *exposure.rate.shape)) < 0.005
    exposure.images[:, stuck] = 7000
    exposure.images[:, noisy] += random.normal(0, 300, (20, noisy.sum()))
    ramp = FitOptimalRamp().run(exposure.reads)
    assert ramp.cards["RN_CLEAN"][0] == pytest.approx(7, rel=0.02)
    assert_honest(exposure.pulls(replace(ramp, ivar=ramp.ivar * ~(stuck | noisy))))


@both
def test_reads_without_noise_give_the_exact_rate(expose, step):
    exposure = expose(5, rate=0, noise=0, shared=(0, 0), decay=0)
    exposure.images[:] = 1000
    exposure.images[:, 40:50, 30:90] += 20 * np.arange(5)[:, None, None]
    ramp = step().run(exposure.reads)
    assert ramp.rate[40:50, 30:90] == pytest.approx(20, abs=1e-3)
    assert ramp.rate.sum() == pytest.approx(20 * 600, rel=1e-4)
    assert ramp.ivar[LIT].all()


@both
def test_threads_do_not_change_the_result(expose, step):
    reads = expose(hits=0.01, brightest=20_000).reads
    with use_threads(1):
        serial = step().run(reads)
    with use_threads(3):
        threaded = step().run(reads)
    for name in ("rate", "ivar", "flags", "read_variance"):
        np.testing.assert_array_equal(getattr(serial, name), getattr(threaded, name))


@pytest.mark.parametrize("chosen", [{"first_read": 4}, {"first_read": 9}, {"last_read": 5}])
def test_reads_outside_the_file_are_refused(expose, chosen):
    with pytest.raises(InputError, match=r"made\.fits: has 4 reads"):
        FitRamp(**chosen).run(expose(4).reads)


def test_a_backward_range_and_unfit_arrays_are_refused(expose):
    with pytest.raises(ValidationError, match="must come after"):
        FitRamp(first_read=3, last_read=3)
    reads = expose(3).reads
    with pytest.raises(InputError, match="fewer than the two"):
        FitRamp().run(replace(reads, images=reads.images[:1]))
    with pytest.raises(InputError, match="read 2 has the shape"):
        FitRamp().run(replace(reads, images=[reads.images[0], reads.images[1][1:]]))


def test_a_masked_ramp_is_saved(observation, tmp_path):
    before = observation.ramp()
    before = replace(before, ivar=np.ones_like(before.ivar), flags=np.zeros_like(before.flags))
    ramp = MaskBadPixels().run(before, observation.reference)
    product = SaveRamp().run(ramp)
    product.write(tmp_path / product.file_name("frame"), "{}")
    good = observation.reference.good_pixels
    with fits.open(tmp_path / "frame_ramp.fits") as hdus:
        assert hdus[0].header["PIXMASK"] is True
        assert hdus[0].header["MASKFRAC"] == pytest.approx(1 - good[LIT].mean(), rel=1e-3)
        np.testing.assert_array_equal(hdus[1].data, before.rate)
        np.testing.assert_array_equal(hdus[2].data, good)
        np.testing.assert_array_equal(hdus[3].data, np.where(good, 0, Flag.BAD_PIXEL))
    assert before.ivar.all()
