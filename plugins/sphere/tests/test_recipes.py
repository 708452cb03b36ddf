import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS

import charisdrp
from charisdrp import Cube
from charisdrp.testing import compare_with_truth

from . import simulation


def calibrate(observation):
    lasers, root = simulation.write_lasers(observation), observation.reference.root
    return charisdrp.run("auto", lasers, reference=root, plugins=[simulation]).calibration


def reduce(recipe, path, calibration, **options):
    return charisdrp.run(recipe, path, calibration=calibration, plugins=[simulation], **options)


def assert_faithful(cube, truth):
    comparison = compare_with_truth(cube, truth)
    print(comparison)
    assert comparison.flux_ratio == pytest.approx(1, abs=0.01)
    assert 0.9 < comparison.pull_width < 1.15


@pytest.fixture(scope="module")
def calibration(small):
    return calibrate(small)


@pytest.fixture(scope="module")
def science(small):
    return simulation.write_frames(small, "star", small.light + 30, frames=2)


def test_one_frame_of_all_lasers_gives_the_alignment(small, calibration):
    found, true = (each.positions([1000, 1600]) for each in (calibration, small.calibration))
    assert np.abs(np.sort(found, axis=1) - np.sort(true, axis=1)).max() < 0.02


def test_the_mean_of_the_frames(small, calibration, science, tmp_path):
    paths = reduce("auto", science, calibration, output=tmp_path).paths
    assert [path.name for path in paths] == ["star_cube.fits", "star_cube_resampled.fits"]
    native, square = map(Cube.open, paths)
    assert_faithful(native, small.truth)
    np.testing.assert_allclose(square.flux.sum(axis=(1, 2)), native.flux.sum(axis=(1, 2)), rtol=1e-3)
    assert {"PARANG START", "DEROT ANGLE", "CD1_1"} < square.cards.keys()
    for path in paths:
        assert WCS(fits.getheader(path, 1), fix=False).wcs.ctype[2] == "AWAV-LOG"


def test_frames_one_by_one(small, calibration, science, tmp_path):
    results = reduce("sphere_dits", science, calibration, output=tmp_path)
    names = [f"star_cube{kind}_DIT_00{index}.fits" for index in (0, 1) for kind in ("", "_resampled")]
    assert [path.name for path in results.paths] == names
    assert_faithful(results.cubes[2], small.truth)
    assert results.cubes[0].cards["PARANG"] != results.cubes[2].cards["PARANG"]


def test_the_scaled_crosstalk_correction_improves_the_optimal_extraction(small, calibration, science):
    errors = []
    for scale in (0, 0.8):
        cube = reduce(
            "sphere_optimal", science, calibration, settings={"extract_optimal.crosstalk_scale": scale}
        ).cubes[0]
        errors.append(compare_with_truth(cube, small.truth, rescale=True).bright_error)
    assert errors[1] < 0.8 * errors[0]


@pytest.mark.parametrize("mode", ["YJ", "YH"])
def test_on_the_real_psflets(real_sphere, mode, tmp_path):
    observation = simulation.observe_real_on_small(tmp_path, mode, real_sphere)
    science = simulation.write_frames(observation, "star", observation.light + 30)
    cube = reduce("auto", science, calibrate(observation)).cubes[0]
    assert_faithful(cube, observation.truth)
    assert cube.cards["VERDICT"][0] == "good"
