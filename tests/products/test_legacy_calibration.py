import numpy as np
import pytest
from astropy.io import fits

from charisdrp import Calibration, InputError
from charisdrp.instruments import CHARIS, MINI

INSTRUMENTS = {"CHARIS": CHARIS, "MINI": MINI}
ALIGNMENT = np.array([[-0.21, -0.008, 0.016], [-2.36, 0.017, 0.008]])


def write_images(path, first, *images):
    fits.HDUList([fits.PrimaryHDU(first), *map(fits.ImageHDU, images)]).writeto(path, overwrite=True)


def write_folder(folder, reference, band="Broadband", bend_px=0.0):
    """The small files of a calibration by charis-dep."""
    wavelengths_nm = np.array([1200.0, 1600, 2300])
    u, v = MINI.grid.coordinates()
    x, y = reference.solution.positions(wavelengths_nm, u, v)
    x, y = (axis + offset + in_u * u + in_v * v for axis, (offset, in_u, in_v) in zip((x, y), ALIGNMENT, strict=True))
    seen = (np.minimum(x, y) > 8) & (np.maximum(x, y) < 504)
    write_images(folder / "polychromekeyR30.fits", wavelengths_nm, x + bend_px * (u / 20) ** 2, y, seen.astype("u1"))
    fits.PrimaryHDU(header=fits.Header({"CAL_BAND": band, "CAL_DX": -0.21})).writeto(folder / "cal_params.fits")
    return folder


@pytest.mark.parametrize("band", ["Broadband", "lowres"])
def test_alignment_follows_from_the_spots(tmp_path, reference, band):
    loaded = Calibration.open(write_folder(tmp_path, reference, band), INSTRUMENTS, reference.root)
    np.testing.assert_allclose(loaded.alignment, ALIGNMENT, atol=1e-9)
    assert (loaded.instrument, loaded.mode.name, loaded.background) == (MINI, "Broadband", None)
    assert (loaded.cards["CAL_BAND"][0], loaded.cards["CAL_DX"][0]) == ("lowres", -0.21)


@pytest.mark.parametrize(("stored", "stored_if_masked"), [(0.25, np.inf), (4.0, 0.0)], ids=["variance", "inverse"])
def test_inverse_variance_of_the_background_is_the_right_way_up(tmp_path, reference, stored, stored_if_masked):
    rate, second = (np.full(MINI.detector.shape, value, np.float32) for value in (3.0, stored))
    second[0, 0] = stored_if_masked
    write_images(write_folder(tmp_path, reference) / "background.fits", None, rate, second)
    background = Calibration.open(tmp_path, INSTRUMENTS, reference.root).background
    assert (list(background.rate[0, :2]), list(background.ivar[0, :2])) == ([0, 3], [0, 4])


def test_needs_reference_data(tmp_path, reference):
    with pytest.raises(InputError, match=r"remembers no reference data.*--reference"):
        Calibration.open(write_folder(tmp_path, reference), INSTRUMENTS)


@pytest.mark.parametrize(
    ("changes", "cause"), [({"band": "L"}, "CAL_BAND is L"), ({"bend_px": 3}, "made with other reference data")]
)
def test_folder_that_does_not_fit_is_refused(tmp_path, reference, changes, cause):
    with pytest.raises(InputError, match=cause):
        Calibration.open(write_folder(tmp_path, reference, **changes), INSTRUMENTS, reference.root)


def test_folder_without_spots_is_refused(tmp_path, reference):
    (write_folder(tmp_path, reference) / "polychromekeyR30.fits").unlink()
    with pytest.raises(InputError, match="holds no polychromekey"):
        Calibration.open(tmp_path, INSTRUMENTS, reference.root)
