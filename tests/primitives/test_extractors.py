"""The extractors against the simulator's truth."""

from dataclasses import replace

import numpy as np
import pytest

from charisdrp import CharisdrpError, Flag
from charisdrp.primitives.cutouts import fit_in_cutouts
from charisdrp.primitives.extractors import ExtractAperture, ExtractChi2, ExtractJoint, ExtractOptimal
from charisdrp.primitives.flatfield import DivideLensletFlat
from charisdrp.testing import Conditions, check_extractor, compare_with_truth


def kind_of(extractor):
    return type(extractor).__name__


def extract(extractor, ramp, calibration):
    result = extractor.run(ramp, calibration)
    return DivideLensletFlat().run(result[0] if isinstance(result, tuple) else result, calibration.reference)


@pytest.mark.parametrize(
    "extractor",
    [ExtractJoint(), ExtractChi2(), ExtractOptimal(), ExtractOptimal(crosstalk_scale=0.8), ExtractAperture(width_px=5)],
    ids=kind_of,
)
def test_conformance(extractor, observation):
    check_extractor(extractor, observation)


@pytest.mark.parametrize("mode", ["J", "H", "K", "Broadband"])
def test_joint_fit_removes_patterns_and_background_with_honest_errors(observe, mode):
    observation = observe(mode, conditions=Conditions(background_rate=2))
    cube = extract(ExtractJoint(), observation.ramp(shared_noise=True), observation.calibration)
    figures = compare_with_truth(cube, observation.truth)
    assert figures.flux_ratio == pytest.approx(1, abs=0.005)
    assert figures.pull_width == pytest.approx(1, abs=0.05)
    assert figures.outlier_share < 3e-4
    assert cube.cards["REDCHI2"][0] == pytest.approx(1, abs=0.02)
    assert cube.cards["CONVERGE"][0]


@pytest.mark.parametrize("shared_noise", [False, True], ids=["no patterns", "patterns"])
@pytest.mark.parametrize("mode", ["J", "H", "K", "Broadband"])
def test_joint_fit_stops_only_when_no_background_is_left_in_the_spectra(observe, mode, shared_noise):
    """An offset that all lenslets share is small against one value's error, but adds up over a faint source."""
    observation = observe(mode, conditions=Conditions(background_rate=2))
    dark = observation.ramp(0 * observation.light, shared_noise=shared_noise)
    sigma = np.median(dark.ivar) ** -0.5
    for level in sigma * np.geomspace(0.1, 100, 7):
        cube, _ = ExtractJoint().run(replace(dark, rate=np.full_like(dark.rate, level)), observation.calibration)
        assert (cube.flux * np.sqrt(cube.ivar))[cube.ivar > 0].mean() == pytest.approx(0, abs=0.015)
        assert cube.cards["ITERS"][0] <= 12


def test_sloped_bins_are_more_faithful(observation, calibration):
    clean = observation.ramp(noise=False)
    sloped, flat = (
        compare_with_truth(
            extract(ExtractJoint(sloped_bins=on, tolerance_sigma=0.01), clean, calibration), observation.truth
        ).bright_error
        for on in (True, False)
    )
    assert sloped < min(0.005, flat / 2)


@pytest.mark.parametrize("kind", [ExtractJoint, ExtractChi2])
def test_hot_pixels_that_the_mask_lacks_are_found_and_flagged(kind, observation, calibration):
    ramp = observation.ramp()
    clean, _ = kind().run(ramp, calibration)
    hot = np.zeros(ramp.rate.shape, bool)
    hot[20::61, 20::59] = ramp.ivar[20::61, 20::59] > 0
    ramp.rate[hot] += 40 + 3 * np.abs(ramp.rate[hot])
    kept, masked = (kind(outlier_sigma=sigma).run(ramp, calibration)[0] for sigma in (None, 8))
    assert clean.cards["OUTLIERS"][0] == 0
    assert masked.cards["OUTLIERS"][0] == pytest.approx(hot.sum(), abs=3)
    assert (masked.flags & Flag.BAD_PIXEL).sum() > (clean.flags & Flag.BAD_PIXEL).sum()
    wrong = [np.sum(np.abs(cube.flux - clean.flux) * np.sqrt(cube.ivar) > 3) for cube in (kept, masked)]
    assert wrong[1] < wrong[0] / 5


@pytest.mark.parametrize(("side_px", "size"), [(2, 1e3), (3, -1e4), (4, 1e5)])
def test_a_cluster_of_wild_pixels_spoils_only_its_own_lenslets(observation, calibration, side_px, size):
    ramp = observation.ramp(shared_noise=True)
    clean, _ = ExtractJoint().run(ramp, calibration)
    ramp.rate[100 : 100 + side_px, 140 : 140 + side_px] += size
    cube, _ = ExtractJoint().run(ramp, calibration)
    x, y = (axis.mean(axis=1) for axis in calibration.positions(cube.wavelengths_nm))
    elsewhere = (np.abs(x - 141) > 10) | (np.abs(y - 101) > 25)
    assert calibration.from_grid(np.abs(cube.flux - clean.flux) * np.sqrt(cube.ivar))[elsewhere].max() < 3


def test_unconverged_fit_says_so(ramp, calibration):
    cube, _ = ExtractJoint(max_iterations=1).run(ramp, calibration)
    assert cube.cards["CONVERGE"][0] is False
    assert "had not converged" in cube.cards["DOUBT CONVERGE"][0]


def test_errors_grow_where_the_psflets_miss_the_light(observe):
    observation = observe(conditions=Conditions(psflet_error=0.1))
    ramp = observation.ramp(20 * observation.light)
    cube, _ = ExtractJoint().run(ramp, observation.calibration)
    formal, _ = ExtractChi2(background=False).run(ramp, observation.calibration)
    brightest = np.unravel_index(np.argmax(cube.flux[10]), cube.flux.shape[1:])
    assert cube.ivar[10][brightest] < formal.ivar[10][brightest] / 3


@pytest.mark.parametrize("extractor", [ExtractJoint(covariance=True), ExtractChi2(covariance=True)], ids=kind_of)
def test_covariance_whitens_the_errors(extractor, observation, calibration, truth):
    cube = extract(extractor, observation.ramp(), calibration)
    errors = (cube.flux - extract(extractor, observation.ramp(noise=False), calibration).flux)[:, truth.whole_spectra].T
    covariance = cube.covariance[truth.whole_spectra].astype(float)
    white = np.linalg.solve(np.linalg.cholesky(covariance), errors[..., None])[..., 0]
    np.testing.assert_allclose(np.cov(white.T), np.eye(errors.shape[1]), atol=0.2)
    assert white.var() == pytest.approx(1, abs=0.05)
    np.testing.assert_allclose(np.einsum("lbb->bl", covariance) * cube.ivar[:, truth.whole_spectra], 1, rtol=1e-4)


def test_chi2_fits_a_background_on_either_side_of_a_channel_edge(observation, calibration):
    clean = observation.ramp(noise=False)
    steps = (5.0 * (calibration.instrument.detector.column_channels % 2)).astype(np.float32)
    plain, stepped = (
        ExtractChi2().run(replace(clean, rate=clean.rate + added), calibration)[0] for added in (0, steps)
    )
    assert np.abs((stepped.flux - plain.flux) * np.sqrt(plain.ivar)).max() < 0.05


def test_refinement_removes_crosstalk_by_the_share_asked_for(observation, calibration):
    one_lenslet = np.zeros_like(observation.truth.flux)
    one_lenslet[:, 25, 25] = 1e4
    spectra = calibration.from_grid(one_lenslet)
    ramp = replace(observation.ramp(), rate=calibration.templates().render(spectra))

    def leak(**options):
        flux = calibration.from_grid(ExtractChi2(background=False, **options).run(ramp, calibration)[0].flux)
        return np.abs(flux[spectra == 0]).sum()

    assert leak() < 0.1 * leak(refinements=0)
    assert leak(crosstalk_scale=0.5) == pytest.approx(0.5 * leak(refinements=0), rel=0.1)


def test_residuals_are_noise(ramp, calibration):
    cube, residuals = ExtractChi2(save_residuals=True).run(ramp, calibration)
    assert residuals.file_name("x") == "x_residuals.fits"
    assert (residuals.images["RESIDUAL"] ** 2 * ramp.ivar)[ramp.ivar > 0].mean() == pytest.approx(0.93, abs=0.07)
    data, model, residual = cube.extensions["DETECTOR"]
    np.testing.assert_allclose(data - model, residual, atol=1e-3)


@pytest.mark.parametrize("kind", [ExtractJoint, ExtractChi2, ExtractOptimal, ExtractAperture])
def test_the_resolution_asked_for_is_the_one_used(kind, observation, calibration):
    cube = extract(kind(resolution=17), observation.ramp(noise=False), calibration)
    assert len(cube.flux) == int(17 * np.log(2410 / 1140) + 1.5) - 1
    assert compare_with_truth(cube, observation.truth_at(resolution=17), rescale=True).bright_error < 0.1
    with pytest.raises(CharisdrpError, match="slices"):
        kind(resolution=900).run(observation.ramp(), calibration)


@pytest.mark.parametrize("kind", [ExtractJoint, ExtractChi2, ExtractOptimal, ExtractAperture])
@pytest.mark.parametrize("lost", [np.s_[200:330, 200:330], np.s_[:, 96:128], np.s_[:]], ids=["core", "channel", "all"])
def test_lost_pixels_give_a_finite_cube_with_honest_flags(kind, lost, observation, calibration):
    ramp = observation.ramp(shared_noise=True)
    ramp.ivar[lost], ramp.flags[lost] = 0, Flag.SATURATED
    cube = extract(kind(), ramp, calibration)
    assert np.isfinite(cube.flux).all()
    assert np.isfinite(cube.ivar).all()
    lit = np.broadcast_to(calibration.to_grid(np.ones((len(calibration.lenslets), 1), bool)), cube.flux.shape)
    assert (cube.flags[lit & (cube.ivar == 0)] & Flag.SATURATED).mean() > 0.5
    if kind in (ExtractJoint, ExtractChi2):
        assert np.abs((cube.flux - observation.truth.flux) * np.sqrt(cube.ivar))[4:-4].max() < 10


def test_aperture_sums_the_light_of_a_row(observation, calibration):
    ramp = observation.ramp()
    even = replace(ramp, rate=np.full_like(ramp.rate, 2), ivar=np.full_like(ramp.rate, 0.25))
    cube = ExtractAperture(width_px=5, native_wavelengths=True).run(even, calibration)
    np.testing.assert_allclose(cube.flux[:-2, 25, 25], 10)
    np.testing.assert_allclose(cube.ivar[:-2, 25, 25], 1 / 20)


def test_native_wavelengths_put_a_laser_in_its_own_row(observation, calibration):
    cube = ExtractOptimal(native_wavelengths=True).run(observation.ramp(observation.laser_light([1700])), calibration)
    flux, own_nm = (image[:, observation.truth.whole_spectra] for image in (cube.flux, cube.extensions["WAVELENGTH"]))
    near = flux * (np.abs(own_nm - 1700) < 150)
    assert np.median((near * own_nm).sum(axis=0) / near.sum(axis=0)) == pytest.approx(1700, abs=10)


def test_linear_slices(ramp, calibration):
    np.testing.assert_allclose(
        ExtractOptimal(linear_slices=39).run(ramp, calibration).wavelengths_nm, np.linspace(1140, 2410, 39)
    )


@pytest.mark.parametrize("pixels", [np.s_[0:512:37, 5:512:41], np.s_[:1, :1]], ids=["many", "in no cutout"])
def test_leaving_pixels_out_afterwards_equals_masking_them_first(ramp, calibration, pixels):
    flat_indices = np.arange(ramp.rate.size).reshape(ramp.rate.shape)[pixels].ravel()
    ramp.rate[pixels] += 100
    cutouts = fit_in_cutouts(ramp, calibration, None, background=True)
    fit = cutouts.fit(ramp.rate, refinements=0)
    masked = replace(ramp, ivar=cutouts.leave_out(flat_indices, fit))
    expected = fit_in_cutouts(masked, calibration, None, background=True).fit(ramp.rate, refinements=0)
    assert not masked.ivar[pixels].any()
    np.testing.assert_array_equal(fit.covariances.ivar, expected.covariances.ivar)
    assert np.quantile(np.abs(fit.spectra - expected.spectra) * np.sqrt(fit.covariances.ivar), 0.999) < 0.5
