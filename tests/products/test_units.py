from dataclasses import replace

import numpy as np
import pytest
from astropy import units
from astropy.io import fits

from charisdrp import CharisdrpError, Cube, ImageFile, run


def stated_units(path):
    with fits.open(path) as hdus:
        assert "BUNIT" not in hdus[0].header
        return {hdu.name: units.Unit(hdu.header["BUNIT"], format="fits") for hdu in hdus if hdu.shape}


def test_every_image_of_every_product_has_a_unit(observation, tmp_path):
    made = run(
        "calibrate", [observation.flat, *observation.darks], reference=observation.reference.root, output=tmp_path
    )
    steps = ["fit_ramp", "save_ramp", {"extract_chi2": {"covariance": True, "save_residuals": True}}]
    reduced = run({"steps": steps}, observation.science, calibration=made.calibration, output=tmp_path)
    found = {name: unit for path in made.paths + reduced.paths for name, unit in stated_units(path).items()}
    count, one = units.count, units.one
    expected = dict.fromkeys(["FLUX", "RATE", "RESIDUAL", "BACKGROUND", "DETECTOR"], count)
    expected |= {"IVAR": count**-2, "BACKGROUND_IVAR": count**-2, "COVARIANCE": count**2}
    expected |= {"QUALITY": one, "FLAGS": one, "ALIGNMENT": units.pixel}
    assert {name: found[name] for name in expected} == expected


@pytest.mark.parametrize("unit", ["mJy", "W m-2 um-1", ""])
def test_units_of_a_plugin_reach_the_variance_and_survive_a_second_writing(tmp_path, unit):
    ones = np.ones((2, 3, 3), np.float32)
    cube = Cube(
        flux=ones,
        ivar=ones,
        flags=ones.astype(np.uint8),
        wavelengths_nm=np.array([1200.0, 1300.0]),
        cards={"BUNIT": (unit, "")},
        raw_header=fits.Header(),
        extensions={"ANGLE": ones},
        extension_units={"ANGLE": "deg"},
    )
    cube.write(tmp_path / "a.fits", "{}")
    Cube.open(tmp_path / "a.fits").write(tmp_path / "b.fits", "{}")
    found = stated_units(tmp_path / "b.fits")
    assert [found[name] for name in ("FLUX", "IVAR", "ANGLE")] == [units.Unit(unit), units.Unit(unit) ** -2, units.deg]


def test_a_unit_that_astropy_does_not_know_is_refused(tmp_path):
    side = ImageFile(suffix="map", images={"MAP": np.ones((2, 2))}, units={"MAP": "arcsec"})
    side.write(tmp_path / "a.fits", "{}")
    assert stated_units(tmp_path / "a.fits")["MAP"] == units.arcsec
    with pytest.raises(CharisdrpError, match="'contrast' is no unit"):
        replace(side, units={"MAP": "contrast"}).write(tmp_path / "b.fits", "{}")
