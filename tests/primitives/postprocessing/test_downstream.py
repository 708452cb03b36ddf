"""Cubes as the tools after this pipeline see them: pyKLIP itself, and the needs of CHARIS DPP."""

import re
import warnings

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS

import charisdrp

# Every card of a cube by charis-dep's chi-squared extraction.
OLD_KEYWORDS = """
    DATE VERSION ORIGNAME NAME OBJECT IMAGETYP TELESCOP EXPTIME MJD UTC-DATE UTC-TIME RA DEC AZIMUTH ALTITUDE PARANG
    D_IMRPAP FILTNAME FILTSLOT PRISM SHUTTER X_LYOT X_CHAPKO X_FPM X_GRDST X_GRDSEP X_GRDAMP CALFNAME CAL_DATE CAL_BAND
    CAL_LAM BKGND001 CAL_DX CAL_DY CAL_DPHI FIRSTRD LASTRD PIXMASK GAIN NOISEFAC FITDECAY NONLIN BGSUB FLATFLD FITSHIFT
    CUBEMODE FITBKGND REDUCERN RNPCTPIX REFINE LAM_MIN LAM_MAX DLOGLAM NLAM CTYPE3 CUNIT3 CRVAL3 CDELT3 CRPIX3 MASKIVAR
    XPIXSCAL YPIXSCAL CTYPE1 CTYPE2 CRVAL1 CRVAL2 CRPIX1 CRPIX2 EQUINOX TOT_ROT CD1_1 CD1_2 CD2_1 CD2_2
"""


@pytest.fixture(scope="module")
def reduced(observation, tmp_path_factory):
    """The file of a cube from raw frames, by recipe."""
    folder = tmp_path_factory.mktemp("reduced")
    charisdrp.run("calibrate", [observation.flat], reference=observation.reference.root, output=folder)
    for recipe in ("science", "classic"):
        charisdrp.run(recipe, [observation.science], calibration=folder, output=folder / recipe)
    return lambda recipe: folder / recipe / f"{observation.science.stem}_cube.fits"


def load_in_pyklip(path):
    with warnings.catch_warnings(action="ignore"):  # its own, about itself
        charis = pytest.importorskip("pyklip.instruments.CHARIS")
        return charis.CHARISData(str(path), smooth=False)


def test_pyklip_takes_the_recorded_spots(reduced, truth):
    before = reduced("science").read_bytes()
    dataset = load_in_pyklip(reduced("science"))
    assert np.hypot(*(dataset.centers - [truth.cards["STAR_X"][0], truth.cards["STAR_Y"][0]]).T).max() < 0.1
    np.testing.assert_allclose(dataset.wvs * 1000, truth.wavelengths_nm)
    np.testing.assert_allclose(dataset.PAs, truth.cards["PARANG"][0] + 113.5, atol=0.05)
    assert np.median(dataset.spot_fluxes * (dataset.wvs / 1.55) ** 1.5) == pytest.approx(1000, rel=0.1)
    assert reduced("science").read_bytes() == before


def test_pyklip_fits_the_spots_itself_where_none_are_recorded(star_cube, tmp_path):
    cube, _ = star_cube(60.4 + 59.3j, mode="H", side=121, separation=15.9, resolution=25)
    cube.write(path := tmp_path / "cube.fits", "{}")
    np.testing.assert_allclose(load_in_pyklip(path).centers, [[60.4, 59.3]] * len(cube.flux), atol=0.3)
    rewritten = charisdrp.Cube.open(path)
    assert "SATS0_3" in rewritten.cards
    np.testing.assert_array_equal(rewritten.flux, cube.flux)


@pytest.mark.parametrize("recipe", ["science", "classic"])
def test_needs_of_dpp(reduced, recipe, observation):
    primary, first, raw = (fits.getheader(reduced(recipe), index) for index in (0, 1, 3))
    assert all(isinstance(primary[key], float) for key in ("MJD", "PARANG", "TOT_ROT", "ALTITUDE", "X_GRDAMP"))
    sexagesimal = r"\d\d:\d\d:\d\d\.\d+"
    forms = {"UTC-DATE": r"\d{4}-\d\d-\d\d", "UTC-TIME": sexagesimal, "RA": sexagesimal, "DEC": f"[+-]{sexagesimal}"}
    assert all(re.fullmatch(form, primary[keyword]) for keyword, form in forms.items())
    assert (primary["FILTNAME"], primary["CAL_BAND"], primary["ORIGNAME"]) == ("Broadband", "lowres", "00000100")
    assert not {"LST", "ST"} & set(primary)
    assert (first["FIRSTRD"], first["LASTRD"], first["NAXIS3"]) == (1, observation.reads, 22)
    assert WCS(first).has_celestial
    assert raw["FRAMEID"] == observation.science.stem


def test_has_every_card_of_charis_dep(reduced):
    for index in range(3):
        assert set(OLD_KEYWORDS.split()) - set(fits.getheader(reduced("classic"), index)) == set()


@pytest.mark.parametrize("recipe", ["science", "classic"])
def test_is_valid_fits(reduced, recipe, fitsverify):
    fitsverify(reduced(recipe))
