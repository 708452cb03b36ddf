import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from hypothesis import given
from hypothesis import strategies as st

from charisdrp import Reads
from charisdrp.engine.registry import Registry
from charisdrp.files.hdus import read_primary_header
from charisdrp.files.headers import make_header
from charisdrp.instruments import MINI
from charisdrp.instruments.charis.cube_cards import exposure_cards

MIDDLE_MJD, REAL_PARANG = 57650.45685217485, 12.36294
READ_DAYS = 1.47528 / 86400
POINTING = {"RA": "00:15:56.886", "DEC": "+04:15:06.55"}
TIME = {"MJD-STR": MIDDLE_MJD - 5 * READ_DAYS, "MJD-END": MIDDLE_MJD - 4 * READ_DAYS}
KEYWORDS = [*POINTING, *TIME, "MJD", "EXPTIME", "OBJECT", "INSTRUME", "Y_FLTNAM", "Y_SHUTTR", "X_GRDSEP", "ALTITUDE"]

CHARIS = Registry.load().instruments["CHARIS"].item


def header_of(cards):
    return make_header({keyword: (value, "") for keyword, value in cards.items()})


def describe(cards):
    return CHARIS.describe(Path("raw.fits.d/CRSA00015170.FITS.gz"), header_of(cards))


def cube_values(cards, reads=9):
    found = exposure_cards(Reads(frame=describe(cards), images=[None] * reads))
    return {keyword: value for keyword, (value, _) in found.items()}


@pytest.mark.parametrize(
    ("cards", "instruments"),
    [
        ({"INSTRUME": "CHARIS"}, [CHARIS]),
        ({"INSTRUME": " SCExAO/charis"}, [CHARIS]),
        ({"CHARIS.FILTER.NAME": "H"}, [CHARIS]),
        ({"INSTRUME": "MINI", "Y_FLTNAM": "H"}, [MINI]),
        ({"INSTRUME": "GEMINI GPI"}, []),
        ({}, []),
    ],
)
def test_recognises_its_own_files(cards, instruments):
    assert [each for each in (CHARIS, MINI) if each.recognises(header_of(cards))] == instruments


@pytest.mark.parametrize(
    ("mode", "slices", "band"),
    [("J", 15, "J"), ("H", 20, "H"), ("K", 17, "K"), ("Broadband", 22, "lowres"), ("ND", 22, "lowres")],
)
def test_modes_have_the_slices_and_bands_of_the_tables_in_dpp(mode, slices, band):
    assert len(CHARIS.modes[mode].bin_edges_nm()) == slices + 1
    assert CHARIS.calibration_cards(CHARIS.modes[mode])["CAL_BAND"][0] == band


def test_nd_uses_the_optics_of_broadband():
    assert CHARIS.modes["ND"].optics == "Broadband"


@given(
    st.sampled_from(list(CHARIS.modes)),
    st.sampled_from(["Y_FLTNAM", "FILTER01", "CHARIS.FILTER.NAME"]),
    st.sampled_from([str.lower, str.upper, str.swapcase, str]),
    st.integers(0, 20),
)
def test_mode_from_any_card_case_and_padding(mode, keyword, case, width):
    assert describe({keyword: case(mode).center(width)}).mode.name == mode


def test_first_card_that_names_a_mode_wins():
    assert describe({"FILTER01": "K", "Y_FLTNAM": "H"}).mode.name == "H"
    assert describe({"FILTER01": "K", "Y_FLTNAM": "unknown"}).mode.name == "K"
    assert describe({"Y_FLTNAM": "unknown"}).mode is None


@pytest.mark.parametrize(
    ("cards", "kind", "lasers_nm"),
    [
        ({"OBJECT": "1550nm"}, "flat", (1550,)),
        ({"OBJECT": " 2346 NM"}, "flat", (2346,)),
        ({"OBJECT": "DARK"}, "dark", ()),
        ({"OBJECT": "dark_60s"}, "dark", ()),
        ({"OBJECT": "1550nm", "DATA-TYP": "DARK"}, "dark", ()),
        ({"OBJECT": "HD1160", "Y_SHUTTR": "Closed"}, "dark", ()),
        ({"CHARIS.SHUTTER": "closed"}, "dark", ()),
        ({"OBJECT": "DARK", "DATA-TYP": "OBJECT", "Y_SHUTTR": "open"}, "science", ()),
        ({"OBJECT": "1550nm", "DATA-TYP": "SKYFLAT"}, "science", ()),
        ({"OBJECT": "Dark cloud B68"}, "science", ()),
        ({"OBJECT": "TEST", "Y_SHUTTR": "open"}, "science", ()),
        ({}, "science", ()),
    ],
)
def test_kind_of_frame(cards, kind, lasers_nm):
    frame = describe(cards)
    assert (frame.kind, frame.laser_wavelengths_nm) == (kind, lasers_nm)


@pytest.mark.parametrize(
    "time", [{**TIME, "MJD": 57000.0}, {"MJD": MIDDLE_MJD - 5 * READ_DAYS}, {"MJD": str(MIDDLE_MJD - 5 * READ_DAYS)}]
)
@pytest.mark.parametrize(
    "pointing",
    [
        POINTING,
        {"RA": " 0 15 56.886", "DEC": "4 15 6.55"},
        {"RA": "00h15m56.886s", "DEC": "+04d15m06.55s"},
        {"RA": 3.987025, "DEC": 4.251819444},
        {"RA": "3.987025", "DEC": "+4.251819444"},
    ],
)
def test_each_form_of_time_and_pointing_gives_the_cards_of_a_real_cube(time, pointing):
    values = cube_values({**time, **pointing})
    assert {keyword: values[keyword] for keyword in POINTING} == POINTING
    assert (values["ORIGNAME"], values["UTC-DATE"], values["UTC-TIME"]) == ("00015170", "2016-09-19", "10:57:52.028")
    assert values["PARANG"] == pytest.approx(REAL_PARANG, abs=0.02)
    assert values["TOT_ROT"] == -(values["PARANG"] + 113)


def test_declination_just_south_of_the_equator_keeps_its_sign():
    values = cube_values({**TIME, **POINTING, "DEC": "-00:30:00.00"})
    assert (values["DEC"], values["CRVAL2"]) == ("-00:30:00.00", -0.5)


def test_altitude_and_exposure_time_are_computed_only_where_missing():
    computed = cube_values({**TIME, **POINTING})
    assert computed["ALTITUDE"] == pytest.approx(90 - (19.83 - 4.34), abs=0.5)  # 13 minutes past the meridian
    assert computed["EXPTIME"] == pytest.approx(9 * 1.47528, abs=1e-3)
    stated = cube_values({**TIME, **POINTING, "ALTITUDE": 70.0, "EXPTIME": 12.0})
    assert (stated["ALTITUDE"], stated["EXPTIME"]) == (70, 12)


@pytest.mark.parametrize(
    ("cards", "missing", "unavailable"),
    [
        (TIME, "pointing", ["RA", "DEC"]),
        ({**TIME, "RA": "unknown", "DEC": 99.0}, "pointing", ["RA", "DEC"]),
        ({**TIME, **POINTING, "RA": "25:00:00"}, "pointing", ["RA", "DEC"]),
        (POINTING, "time", ["MJD", "UTC-DATE", "UTC-TIME"]),
        ({**POINTING, "MJD": 0.0}, "time", ["MJD"]),
    ],
)
def test_missing_time_or_pointing_warns_and_invents_nothing(cards, missing, unavailable, caplog):
    values = cube_values(cards)
    assert {values[keyword] for keyword in [*unavailable, "PARANG", "ALTITUDE"]} == {"unavailable"}
    assert not {"TOT_ROT", "CRVAL1", "CD1_1", "X_GRDAMP"} & set(values)
    assert f"CRSA00015170.FITS.gz: the header gives no {missing}" in caplog.text


@given(st.dictionaries(st.sampled_from(KEYWORDS), st.text() | st.floats() | st.integers() | st.booleans()))
def test_any_values_give_finite_cards(cards):
    assert all(isinstance(value, str) or math.isfinite(value) for value in cube_values(cards).values())


def test_broken_cards_are_read():
    images = ["Y_FLTNAM= Broadband", "RA      = 00:15:56.886", "DEC     = +04:15:06.55", "MJD     = 5.765d4"]
    frame = CHARIS.describe(Path("a.fits"), fits.Header.fromstring("".join(image.ljust(80) for image in images)))
    assert (frame.mode.name, frame.mjd) == ("Broadband", 57650)
    assert exposure_cards(Reads(frame=frame, images=[None] * 2))["RA"][0] == "00:15:56.886"


def test_time_of_last_resort_is_when_the_middle_read_was_written(tmp_path):
    hdus = fits.HDUList(fits.PrimaryHDU(header=header_of({"INSTRUME": "MINI", **POINTING})))
    for second in (50, 52, 54):
        hdus.append(fits.ImageHDU(np.zeros(MINI.detector.shape, np.uint16)))
        hdus[-1].add_checksum(when=f"HDU checksum updated 2016-09-19T10:57:{second}")
    hdus.writeto(path := tmp_path / "CRSA00000001.fits")
    reads = MINI.read(MINI.describe(path, read_primary_header(path)))
    assert (len(reads.images), reads.cards["UTC-TIME"][0]) == (3, "10:57:52.000")


def test_reading_a_file_imports_nothing_slow(observation):
    script = (
        "import sys, pathlib; from charisdrp.instruments import MINI; import charisdrp.primitives.postprocessing;"
        "from charisdrp.files.hdus import read_primary_header; path = pathlib.Path(sys.argv[1]);"
        "float(MINI.read(MINI.describe(path, read_primary_header(path))).cards['PARANG'][0]); print(*sys.modules)"
    )
    modules = subprocess.check_output([sys.executable, "-c", script, observation.science], text=True).split()
    assert not {"astropy.time", "astropy.coordinates", "astropy.wcs", "scipy"} & set(modules)
