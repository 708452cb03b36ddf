import os
from pathlib import Path

import numpy as np
import pytest
from astropy import units
from astropy.modeling.models import BlackBody
from charisdrp_highcontrast import star_flux_density_mjy

from charisdrp import CharisdrpError, InputError

MODEL_STARS = Path(os.environ.get("CHARISDRP_REFERENCE", "none")).absolute().parent / "real" / "model_stars.csv"
NM = np.geomspace(900, 2600, 800)


def table(path, header, *columns):
    np.savetxt(path, np.column_stack(columns), delimiter=",", header=header, comments="")
    return path


@pytest.mark.skipif(not MODEL_STARS.is_file(), reason="needs the model spectra beside the real reference data")
def test_hr_8799():
    found = star_flux_density_mjy([1241, 1630, 2139], 5.280, temperature_k=7250, spectrum=MODEL_STARS)
    np.testing.assert_allclose(found, [10710, 7870, 5120], rtol=0.03)


@pytest.mark.parametrize(("band", "zero_point_jy"), [("J", 1594), ("H", 1024), ("Ks", 666.7)])
@pytest.mark.parametrize(("header", "per_nm"), [("", 1), ("", 1e-3), ("wavelength_A,flux", 10)])
def test_a_flat_spectrum_has_the_zero_point_of_2mass(tmp_path, band, zero_point_jy, header, per_nm):
    spectrum = table(tmp_path / "flat.csv", header, NM[::-1] * per_nm, NM[::-1] ** -2)
    np.testing.assert_allclose(
        star_flux_density_mjy([1200, 2200], 5, band=band, spectrum=spectrum), 10 * zero_point_jy, rtol=1e-4
    )


def test_black_body_is_astropys_and_a_table_is_read_between_its_temperatures(tmp_path):
    planck = {kelvin: BlackBody(kelvin * units.K)(NM * units.nm).value / NM**2 for kelvin in (5000, 5250, 6000)}
    spectrum = table(tmp_path / "stars.csv", "wavelength_nm,T5000,T5250,T6000", NM, *planck.values())
    black_body = star_flux_density_mjy([1200, 1662, 2200], 0, temperature_k=5100)
    np.testing.assert_allclose(
        star_flux_density_mjy([1200, 1662, 2200], 0, temperature_k=5100, spectrum=spectrum), black_body, rtol=1e-3
    )
    assert black_body[1] == pytest.approx(1024e3, rel=0.03)  # 1662 nm is the band's isophotal wavelength
    with pytest.raises(InputError, match="5000 to 6000 K"):
        star_flux_density_mjy([1600], 0, temperature_k=9000, spectrum=spectrum)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "not a text table"),
        ("1 a\n", "not a text table"),
        ("1500 1\n1700 1", "does not cover"),
        ("1 1\n1e5 1", "unit"),
        ("900 0\n2600 0", "not positive"),
    ],
)
def test_a_spectrum_that_does_not_serve_is_refused(tmp_path, content, cause):
    (tmp_path / "star.txt").write_text(content)
    with pytest.raises(InputError, match=f"star.txt: .*{cause}"):
        star_flux_density_mjy([1600], 0, spectrum=tmp_path / "star.txt")


def test_each_target_gets_its_own_millijansky(draw, contrast, caplog):
    cubes = [draw(spots=1000, OBJECT=name) for name in "ABC"]
    a, b, c = contrast(cubes, give_flux_density__magnitude={"A": 5, "B": 7.5}, give_flux_density__temperature_k=7000)
    assert np.interp(1662, a.wavelengths_nm, a.extensions["STAR_MJY"]) == pytest.approx(10240, rel=0.03)
    np.testing.assert_allclose(a.extensions["MJY"], a.flux * b.extensions["STAR_MJY"][:, None, None] * 10, rtol=1e-5)
    assert a.cards["STARSPEC"][0] == "black body"
    assert "MJY" not in c.extensions
    assert "gets no mJy" in caplog.text
    with pytest.raises(CharisdrpError, match="together with"):
        contrast(cubes, give_flux_density__magnitude=5)
