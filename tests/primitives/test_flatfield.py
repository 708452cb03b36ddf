"""Flats and the background against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits

import charisdrp
from charisdrp import Flag, InputError
from charisdrp.primitives.flatfield import CombineDarks, DividePixelFlat, SubtractBackground
from charisdrp.testing import MINI


def even(ramp, rate, variance, kind="dark", mode="Broadband"):
    frame = replace(ramp.frame, kind=kind, mode=MINI.modes[mode])
    images = {"rate": np.full_like(ramp.rate, rate), "ivar": np.full_like(ramp.rate, 1 / variance)}
    return replace(ramp, frame=frame, pixel_flat=None, **images)


@pytest.fixture
def with_darks(ramp, calibration):
    darks = [even(ramp, 3, 4), even(ramp, 8, 1)]
    darks[1].ivar[7, 7] = darks[1].ivar[9, 9] = darks[0].ivar[9, 9] = 0
    return CombineDarks().run([darks[0], even(ramp, 1000, 1, "flat"), darks[1]], calibration)


def test_pixel_flat_divides_rate_and_error(ramp, reference):
    divided = DividePixelFlat().run(even(ramp, 10, 4), reference)
    alive = reference.pixel_flat > 0.05
    np.testing.assert_allclose((divided.rate * reference.pixel_flat)[alive], 10, rtol=1e-6)
    np.testing.assert_allclose((divided.rate * np.sqrt(divided.ivar))[alive], 5, rtol=1e-6)
    assert not divided.ivar[~alive].any()


def test_darks_are_averaged_by_their_noise(with_darks):
    at = [0, 7, 9], [0, 7, 9]
    np.testing.assert_allclose(with_darks.background.rate[at], [7, 3, 0], rtol=1e-4)
    np.testing.assert_allclose(with_darks.background.ivar[at], [1.25, 0.25, 0], rtol=1e-4)
    assert with_darks.cards["BKGND002"][0].endswith(".fits")


@pytest.mark.parametrize("flat_first", [False, True])
def test_the_background_is_subtracted_and_its_variance_added(ramp, with_darks, flat_first):
    steps = [
        lambda ramp: SubtractBackground().run(ramp, with_darks),
        lambda ramp: DividePixelFlat().run(ramp, with_darks.reference),
    ]
    result = steps[not flat_first](steps[flat_first](even(ramp, 20, 2, "science")))
    flat = with_darks.reference.pixel_flat[100, 100]
    assert result.rate[100, 100] * flat == pytest.approx(13, rel=1e-4)
    assert flat**2 / result.ivar[100, 100] == pytest.approx(2.8, rel=1e-4)
    assert result.ivar[9, 9] == 0
    assert result.flags[9, 9] & Flag.BAD_PIXEL


def test_a_background_from_a_file(ramp, calibration, tmp_path):
    dark = even(ramp, 5, 2)
    fits.HDUList([fits.PrimaryHDU(), fits.ImageHDU(dark.rate), fits.ImageHDU(dark.ivar)]).writeto(tmp_path / "b.fits")
    result = SubtractBackground(file=tmp_path / "b.fits").run(even(ramp, 20, 2), calibration)
    assert (result.rate[50, 50], result.ivar[50, 50]) == (15, 0.25)
    fits.writeto(tmp_path / "small.fits", np.zeros((3, 3)))
    with pytest.raises(InputError, match=r"small\.fits"):
        SubtractBackground(file=tmp_path / "small.fits").run(ramp, calibration)


@pytest.mark.parametrize(("rate", "ivar"), [(np.nan, 0.5), (np.inf, 0.5), (5, np.nan), (5, -0.1), (5, -9), (5, 0)])
def test_a_senseless_pixel_of_a_background_file_is_masked(ramp, calibration, tmp_path, rate, ivar):
    dark = even(ramp, 5, 2)
    dark.rate[50, 50], dark.ivar[50, 50] = rate, ivar
    fits.HDUList([fits.PrimaryHDU(dark.rate), fits.ImageHDU(dark.ivar)]).writeto(tmp_path / "b.fits")
    result = SubtractBackground(file=tmp_path / "b.fits").run(even(ramp, 20, 2), calibration)
    assert np.isfinite(result.rate).all()
    assert list(result.ivar[50, 50:52]) == [0, 0.25]
    assert result.flags[50, 50] & Flag.BAD_PIXEL


def test_a_missing_or_foreign_background_is_an_error(ramp, calibration, with_darks):
    with pytest.raises(InputError, match="no background"):
        SubtractBackground().run(ramp, calibration)
    with pytest.raises(InputError, match="is in ND, but the background is of Broadband"):
        SubtractBackground().run(even(ramp, 1, 1, mode="ND"), with_darks)
    for modes in (["H"], ["Broadband", "ND"]):
        frames = [even(ramp, 1, 1, "science", mode) for mode in modes]
        with pytest.raises(InputError, match=f"is in {modes[-1]}, not in Broadband"):
            CombineDarks().run([even(ramp, 1, 1, "flat"), *frames], calibration)


@pytest.mark.parametrize("step", ["divide_pixel_flat", "subtract_background", "divide_lenslet_flat", "subtract_sky"])
def test_what_is_done_already_is_refused_even_after_saving(ramp, calibration, tmp_path, step):
    takes_cube = step in ("divide_lenslet_flat", "subtract_sky")
    product = (
        charisdrp.run_step("extract_aperture", ramp, calibration) if takes_cube else replace(ramp, pixel_flat=None)
    )
    product.write(tmp_path / "other.fits")
    key = {"subtract_background": "file", "subtract_sky": "sky"}.get(step)
    parameters = {key: tmp_path / "other.fits"} if key else {}
    charisdrp.run_step(step, product, calibration, **parameters).write(tmp_path / "done.fits")
    steps = [{step: parameters}, *([] if takes_cube else ["save_ramp"])]
    with pytest.raises(InputError, match=r"done\.fits: .* already"):
        charisdrp.run({"steps": steps}, tmp_path / "done.fits", calibration=calibration)


def test_a_background_that_was_saved_after_the_pixel_flat_is_not_divided_again(ramp, calibration, tmp_path):
    flattened = DividePixelFlat().run(replace(ramp, pixel_flat=None), calibration.reference)
    flattened.write(tmp_path / "b.fits")
    result = SubtractBackground(file=tmp_path / "b.fits").run(flattened, calibration)
    np.testing.assert_allclose(result.rate[result.ivar > 0], 0, atol=1e-6 * ramp.rate.max())
