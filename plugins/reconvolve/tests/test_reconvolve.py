import os

import numpy as np
import pytest
from astropy.io import fits
from charisdrp_reconvolve import ExtractReconvolved, decorrelate

import charisdrp
from charisdrp import Cube
from charisdrp.testing import Observation, check_extractor

REAL_REFERENCE = os.environ.get("CHARISDRP_REFERENCE")


@pytest.fixture(scope="module")
def observation(tmp_path_factory):
    return Observation(tmp_path_factory.mktemp("observation"))


def pulls(cube, observation):
    """(slices, lenslets): errors over their stated sigma, against the truth seen through the resolution matrix."""
    expected = np.einsum("ijyx,jyx->iyx", cube.extensions["RESOLUTION"], observation.truth.flux)
    return ((cube.flux - expected) * np.sqrt(cube.ivar))[:, observation.truth.whole_spectra]


def neighbour_correlations(errors):
    return np.diagonal(np.corrcoef(errors), 1)


def test_it_is_a_sound_extractor(observation):
    check_extractor(ExtractReconvolved(), observation, tolerance=0.2)


def test_errors_are_independent_where_those_of_plain_chi_squared_are_not(observation):
    calibration, whole = observation.calibration, observation.truth.whole_spectra
    extractor = ExtractReconvolved(refinements=2)
    clean = extractor.run(observation.ramp(noise=False), calibration)
    cubes = [extractor.run(observation.ramp(draw=draw), calibration) for draw in range(10)]
    errors = np.hstack([((cube.flux - clean.flux) * np.sqrt(cube.ivar))[:, whole] for cube in cubes])
    resolution = np.moveaxis(clean.extensions["RESOLUTION"][..., whole], 2, 0)
    undone = np.linalg.solve(resolution, (cubes[0].flux - clean.flux)[:, whole].T[..., None])[..., 0].T
    after, before = neighbour_correlations(errors), neighbour_correlations(undone)
    print(f"correlation: at most {np.abs(after).max():.3f}, from {np.median(before):.2f}; pull {errors.std():.3f}")
    assert np.abs(after).max() < 0.05
    assert np.median(before) < -0.1
    assert errors.std() == pytest.approx(1, abs=0.03)


def test_the_matrices_of_two_slices_in_closed_form():
    # This is the square of [[2, 1], [1, 2]], beside a slice that no pixel sees.
    (covariance,), (resolution,), (ivar,) = decorrelate(np.float32([[[5, 4, 0], [4, 5, 0], [0, 0, 0]]]))
    np.testing.assert_allclose(9 * covariance, [[5, -4, 0], [-4, 5, 0], [0, 0, 0]], rtol=1e-4)
    np.testing.assert_allclose(3 * resolution, [[2, 1, 0], [1, 2, 0], [0, 0, 0]], rtol=1e-4)
    np.testing.assert_allclose(ivar, [9, 9, 0], rtol=1e-4)


def test_a_lenslet_without_pixels_gets_zeros():
    assert not any(array.any() for array in decorrelate(np.zeros((1, 3, 3), np.float32)))


def assert_independent_from_raw_reads(observation, folder):
    """In the fainter half of the lenslets, where noise outweighs what the model lacks."""
    (path,) = charisdrp.run("reconvolve", observation.science, calibration=observation.calibration, output=folder).paths
    cube = Cube.open(path)
    np.testing.assert_allclose(cube.extensions["RESOLUTION"].sum(axis=1)[cube.ivar > 0], 1, rtol=1e-3)
    brightness = observation.truth.flux.sum(axis=0)[observation.truth.whole_spectra]
    faint = pulls(cube, observation)[:, brightness < np.median(brightness)]
    correlations = neighbour_correlations(faint)
    print(
        f"correlation: mean {correlations.mean():.3f}, at most {np.abs(correlations).max():.3f}; pull {faint.std():.3f}"
    )
    assert abs(correlations.mean()) < 0.05
    assert 0.9 < faint.std() < 1.2
    return correlations


def test_the_recipe_saves_the_matrix_that_turns_the_truth_into_its_cube(observation, tmp_path):
    assert_independent_from_raw_reads(observation, tmp_path)


@pytest.mark.skipif(not REAL_REFERENCE, reason="needs real reference data in CHARISDRP_REFERENCE")
def test_at_full_size_on_the_real_psflets(tmp_path):
    fits.PrimaryHDU(header=fits.Header({"INSTRUME": "CHARIS"})).writeto(tmp_path / "header.fits")
    charis = charisdrp.describe(tmp_path / "header.fits").instrument
    observation = Observation(tmp_path, instrument=charis, reference_root=REAL_REFERENCE)
    assert np.abs(assert_independent_from_raw_reads(observation, tmp_path)).max() < 0.05
