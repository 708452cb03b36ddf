from dataclasses import replace

import numpy as np
import pytest

from charisdrp import CharisdrpError, LensletGrid, Mode
from charisdrp.testing import MINI, Conditions, Observation, Truth

ALIGNED = Conditions(dx_px=0, dy_px=0, dphi_rad=0)
TINY = replace(MINI, detector=replace(MINI.detector, shape=(160, 192), channels=6), grid=LensletGrid((21, 21)))


def tiny(folder, mode="Broadband", **settings):
    return Observation(folder, mode, instrument=TINY, **settings)


def centroid(image):
    rows, columns = np.indices(image.shape)
    return np.array([(image * columns).sum(), (image * rows).sum()]) / image.sum()


def one_lenslet(wavelength_nm, u, v):
    return 100.0 * ((u == 2) & (v == -1))


def test_detector_gets_the_scene_times_throughput_and_lenslet_flat(tmp_path):
    observation = tiny(tmp_path, "H", scene=one_lenslet)
    wavelengths_nm, throughput = observation.reference.throughput.T
    bins = np.trapezoid(throughput, np.log(wavelengths_nm)) / (np.log(1800 / 1470) / 20)
    assert observation.light.sum() == pytest.approx(100 * bins * observation.reference.lenslet_flat[9, 12], rel=1e-3)
    np.testing.assert_allclose(observation.truth.flux[:, 9, 12], 100, rtol=1e-6)
    assert np.count_nonzero(observation.truth.flux) == 20


def test_truth_is_the_mean_weighted_by_throughput(tmp_path):
    observation = tiny(tmp_path, scene=lambda wavelength_nm, u, v: wavelength_nm)
    fine_nm = np.geomspace(1140, 2410, 22 * 1000 + 1)[1:].reshape(22, -1)
    weights = np.interp(fine_nm, *observation.reference.throughput.T)
    expected = np.average(fine_nm, axis=1, weights=weights)
    np.testing.assert_allclose(observation.truth.flux[:, 10, 10], expected, atol=0.1)
    np.testing.assert_allclose(observation.truth.throughput, weights.mean(axis=1), atol=1e-3)
    assert np.abs(expected - observation.truth.wavelengths_nm).max() > 5


def test_narrower_bins_hold_less_light(tmp_path):
    flux = tiny(tmp_path, scene=one_lenslet).truth_at(resolution=59).flux[:, 9, 12]
    np.testing.assert_allclose(flux, np.full(44, 50), rtol=1e-6)


def test_alignment_is_signed_like_the_calibration_cards(tmp_path):
    def light(conditions):
        return tiny(tmp_path, scene=one_lenslet, conditions=conditions).light

    solution = tiny(tmp_path).reference.solution
    (x,), (y,) = solution.positions(1650, np.array([2.0, 0]), np.array([-1.0, 0]))
    moved = centroid(light(Conditions(dx_px=0.7, dy_px=-1.2, dphi_rad=0.02))) - centroid(light(ALIGNED))
    np.testing.assert_allclose(moved, [0.7 + 0.02 * (y[0] - y[1]), -1.2 - 0.02 * (x[0] - x[1])], atol=0.01)


def test_true_calibration_and_shift_say_where_the_light_went(tmp_path):
    moved = tiny(tmp_path, scene=one_lenslet, conditions=Conditions(dphi_rad=0.002, flexure_px=(0.4, -0.3)))
    still = tiny(tmp_path, scene=one_lenslet, conditions=ALIGNED)

    def position(calibration):
        return np.array(calibration.positions([1650]))[:, list(calibration.lenslets).index(9 * 21 + 12), 0]

    expected = position(replace(moved.calibration, shift=moved.shift)) - position(still.calibration)
    np.testing.assert_allclose(centroid(moved.light) - centroid(still.light), expected, atol=0.01)
    np.testing.assert_array_equal(
        moved.laser_light(), replace(moved, conditions=Conditions(dphi_rad=0.002)).laser_light()
    )


def test_psflets_are_off_their_model_by_the_share_asked_for(observation, tmp_path):
    model = observation.laser_light()
    real = Observation(tmp_path, conditions=Conditions(psflet_error=0.05)).laser_light()
    assert np.linalg.norm(real - model) / np.linalg.norm(model) == pytest.approx(0.05, rel=0.1)
    assert real.sum() == pytest.approx(model.sum(), rel=1e-3)


def test_deeper_water_dims_its_bands_in_light_and_truth_alike(tmp_path):
    wet = tiny(tmp_path, scene=one_lenslet, conditions=Conditions(water_depth=1.5))
    spectrum, truth = wet.truth.flux[:, 9, 12], wet.truth
    assert spectrum[np.searchsorted(truth.wavelengths_nm, 1830)] < 60
    assert spectrum[np.searchsorted(truth.wavelengths_nm, 1620)] == pytest.approx(100, rel=1e-3)
    expected = spectrum @ truth.throughput * wet.reference.lenslet_flat[9, 12]
    assert wet.light.sum() == pytest.approx(expected, rel=2e-3)


def test_background_is_smooth_with_the_mean_asked_for(tmp_path):
    light = tiny(tmp_path, conditions=Conditions(background_rate=3)).laser_light(brightness=0)
    assert light.mean() == pytest.approx(3, rel=1e-4)
    assert np.ptp(light) > 0.3 > 10 * np.abs(np.diff(light)).max() / 2


def test_scene_that_is_not_finite_is_refused(tmp_path):
    with pytest.raises(CharisdrpError, match="not finite"):
        _ = tiny(tmp_path, scene=lambda wavelength_nm, u, v: np.nan).light


class Hexagons(LensletGrid):
    def coordinates(self):
        u, v = super().coordinates()
        return u + 0.5 * (v % 2), v * np.sqrt(3) / 2


def test_instrument_with_hexagons_several_lasers_and_no_reads(tmp_path):
    mode = Mode(name="Y", optics="Y", range_nm=(940, 1370), resolution=55, laser_wavelengths_nm=(988, 1124, 1309))
    detector = replace(TINY.detector, channels=1, border_px=0, ticks_per_row=0, gain=1.8)
    instrument = replace(TINY, name="HEX", grid=Hexagons((23, 23)), detector=detector, modes={"Y": mode})
    observation = Observation(tmp_path, "Y", instrument=instrument, scene=lambda wavelength_nm, u, v: 50 + u)
    reference = observation.reference
    np.testing.assert_allclose(observation.truth.flux[5, 12, 11], 50.5)
    flat = observation.laser_light(brightness=100)
    assert flat.sum() == pytest.approx(3 * 100 * reference.lenslet_flat.sum(), rel=0.02)
    expected = flat * reference.pixel_flat
    pull = (observation.image(flat) - expected) / np.sqrt(8**2 + expected / 1.8)
    assert pull[reference.good_pixels].std() == pytest.approx(1, abs=0.02)
    assert not np.array_equal(observation.image(flat), observation.image(flat, draw=1))


def test_truth_file_lies_beside_the_frame(observation):
    stored = Truth.open(observation.folder / "truth" / f"{observation.science.stem}_truth.fits")
    np.testing.assert_array_equal(stored.flux, observation.truth.flux)
    np.testing.assert_array_equal(stored.whole_spectra, observation.truth.whole_spectra)
    assert stored.cards["CAL_DY"][0] == observation.conditions.dy_px
    with pytest.raises(CharisdrpError, match="not a truth file"):
        Truth.open(observation.science)


@pytest.mark.parametrize("kept_bytes", [0, 1000, 4000, 50_000])
def test_a_truth_file_that_is_cut_off_is_named(truth, tmp_path, kept_bytes):
    truth.write(path := tmp_path / "truth.fits")
    path.write_bytes(path.read_bytes()[:kept_bytes])
    with pytest.raises(CharisdrpError, match=r"truth\.fits: "):
        Truth.open(path)
