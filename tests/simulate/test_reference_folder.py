import shutil

import numpy as np
import pytest

from charisdrp import InputError, Reference
from charisdrp.instruments import CHARIS
from charisdrp.simulate import model
from charisdrp.testing import MINI, Observation


@pytest.mark.parametrize("mode", ["J", "H", "K", "Broadband", "ND"])
def test_model_is_a_complete_folder_with_the_geometry_of_charis(tmp_path, mode):
    reference = Observation(tmp_path, mode).reference
    assert "analytic model" in (reference.instrument_folder / "SIMULATED.txt").read_text()
    x, y = reference.solution.positions(reference.mode.range_nm, np.array([0.0, 1]), np.zeros(2))
    assert y[0, 0] - y[1, 0] == pytest.approx(28, abs=0.5)
    assert [x[0, 1] - x[0, 0], y[0, 1] - y[0, 0]] == pytest.approx([-13.43, -6.72], abs=0.02)
    images = reference.psflets.images
    assert images.shape[1:] == (5, 5, 126, 126)
    np.testing.assert_allclose(images.reshape(-1, 14, 9, 14, 9).sum(axis=(1, 3)), 1, atol=1e-5)
    assert 0.01 < 1 - images[2, 2, 2, 32:95, 32:95].sum() / 81 < 0.05
    assert 1000 < np.count_nonzero(reference.lenslet_flat) < 1150
    assert np.mean(~reference.good_pixels) == pytest.approx(0.006, rel=0.1)


def test_model_resembles_the_real_instrument(real_reference):
    real = Reference(real_reference, CHARIS, CHARIS.modes["Broadband"])
    assert np.count_nonzero(model.lenslet_flat(CHARIS, real.mode)) == pytest.approx(
        np.count_nonzero(real.lenslet_flat), rel=0.03
    )
    peaks = [
        np.tensordot(psflets.weights(1650), psflets.images, 1).max()
        for psflets in (model.psflets(real.mode), real.psflets)
    ]
    assert peaks[0] == pytest.approx(peaks[1], rel=0.15)


def test_complete_reference_data_is_used_in_place(reference, tmp_path):
    assert Observation(tmp_path, reference_root=reference.root).reference.root == reference.root
    assert not any(tmp_path.iterdir())


def test_missing_pixel_maps_are_made_up_in_a_copy(reference, tmp_path, caplog):
    given = shutil.copytree(reference.root, tmp_path / "given", ignore=shutil.ignore_patterns("mask.fits", "*.txt"))
    copy = Observation(tmp_path, reference_root=given).reference
    assert (copy.root, copy.identity) == (tmp_path / "reference", reference.identity)
    assert "has no mask.fits" in caplog.text
    assert "made-up mask.fits" in (copy.instrument_folder / "SIMULATED.txt").read_text()
    assert not (given / "MINI" / "mask.fits").exists()
    with pytest.raises(InputError, match="holds no MINI/K"):
        _ = Observation(tmp_path, "K", reference_root=given).reference


def test_measured_reference_data_is_never_written_over(tmp_path):
    mask = tmp_path / "reference" / MINI.name / "mask.fits"
    mask.parent.mkdir(parents=True)
    mask.write_bytes(b"measured")
    with pytest.raises(InputError, match="already holds other reference data"):
        _ = Observation(tmp_path).reference
    assert list(mask.parent.iterdir()) == [mask]
    assert mask.read_bytes() == b"measured"
