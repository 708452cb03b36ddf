import warnings

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import TETE, SkyCoord
from astropy.time import Time
from astropy.utils import iers
from charisdrp_sphere.cards import PARANAL, exposure_cards

from charisdrp import InputError

ONE_SECOND = 1 / 86400


def values(frame, dits=range(1), stored=1):
    return {keyword: value for keyword, (value, _) in exposure_cards(frame, dits, stored).items()}


def expected_parallactic_deg(ra_deg, dec_deg, mjd):
    """Of an apparent place."""
    with iers.conf.set_temp("auto_download", False), warnings.catch_warnings(action="ignore"):
        time = Time(mjd, format="mjd")
        apparent = SkyCoord(ra_deg, dec_deg, unit="deg", frame=TETE(obstime=time))
        hour_angle = (time.sidereal_time("apparent", PARANAL.longitude_deg * units.deg) - apparent.ra).rad
    dec, latitude = apparent.dec.rad, np.radians(PARANAL.latitude_deg)
    across = np.tan(latitude) * np.cos(dec) - np.sin(dec) * np.cos(hour_angle)
    return np.degrees(np.arctan2(np.sin(hour_angle), across)) % 360


@pytest.mark.parametrize(
    ("cards", "kind", "mode"),
    [
        ({}, "science", "YH"),
        ({"ESO_INS2_COMB_IFS": "OBS_YJ", "ESO_DPR_TYPE": "OBJECT,CENTER"}, "science", "YJ"),
        ({"ESO_INS2_COMB_IFS": "OBS_YJ", "ESO_DPR_TYPE": "WAVE,LAMP"}, "flat", "YJ"),
        ({"ESO_DPR_TYPE": "SKY"}, "dark", "YH"),
        ({"ESO_INS2_COMB_IFS": "CAL_DARK", "ESO_DPR_TYPE": "DARK,BACKGROUND"}, "dark", None),
        ({"ESO_INS2_COMB_IFS": None, "ESO_DPR_TYPE": None}, "science", None),
    ],
)
def test_kind_and_mode(describe, cards, kind, mode):
    frame = describe(INSTRUME="SPHERE", **cards)
    assert (frame.instrument.name, frame.kind, frame.mode and frame.mode.name) == ("SPHERE", kind, mode)
    assert frame.laser_wavelengths_nm == ((987.72, 1123.71, 1309.37) if kind == "flat" else ())


def test_another_arm_is_refused(describe):
    with pytest.raises(InputError, match="ESO SEQ ARM is IRDIS"):
        describe(ESO_SEQ_ARM="IRDIS")


@pytest.mark.parametrize(
    ("packed", "dec_deg"), [(41500.0, 4.25), (-3000.0, -0.5), (-36.0, -0.01), (-514530.0, -51.75833)]
)
def test_parang_also_between_declinations_of_0_and_minus_1(describe, packed, dec_deg):
    cards = values(describe(ESO_INS4_DROT2_RA=20000.0, ESO_INS4_DROT2_DEC=packed))
    assert cards["PARANG"] % 360 == pytest.approx(expected_parallactic_deg(30, dec_deg, cards["MJD"]), abs=0.02)
    assert cards["DEROT ANGLE"] == pytest.approx(cards["PARANG"] + 135.99 - 100.48 - 1.75)


@pytest.mark.parametrize(("packed", "ra_deg"), [(235000.0, 357.5), (1000.0, 2.5)])
def test_parang_is_smooth_across_the_wrap_of_sidereal_time(describe, packed, ra_deg):
    # Sidereal time passes 0 h at about 04:47, and both targets cross the meridian within the file.
    frame = describe(ESO_INS4_DROT2_RA=packed, ESO_INS4_DROT2_DEC=-30000.0, ESO_DET_SEQ1_DIT=240.0)
    each = [values(frame, range(index, index + 1), 9) for index in range(9)]
    expected = expected_parallactic_deg(ra_deg, -3, [cards["MJD"] for cards in each])
    np.testing.assert_allclose([cards["PARANG"] for cards in each], expected, atol=0.03)
    assert expected.min() < 180 < expected.max()


def test_times_count_the_overheads_also_in_a_file_that_is_cut_off(describe):
    frame = describe(ESO_DET_NDIT=4, ESO_DET_FRAM_UTC="2019-09-20T04:31:20.000")
    third, both = values(frame, range(2, 3), 3), values(frame, range(2), 3)
    assert (third["UTC-TIME"], both["UTC-TIME"]) == ("04:30:48.000", "04:30:18.000")
    assert third["MJD END"] - third["MJD START"] == pytest.approx(16 * ONE_SECOND, rel=1e-5)


@pytest.mark.parametrize("word", ["BEGIN", "START"])
@pytest.mark.parametrize(("year", "lag_deg"), [(2015, 0.4), (2022, 0)])
def test_the_derotator_lag_under_both_names_of_its_card(describe, word, year, lag_deg):
    date = {"DATE-OBS": f"{year}-09-20T04:30:00"}
    lagging = values(describe(**date, ESO_TEL_ALT=60.0, **{f"ESO_INS4_DROT2_{word}": 119.8}))
    assert lagging["PARANG"] - values(describe(**date))["PARANG"] == pytest.approx(lag_deg)


@pytest.mark.parametrize("left_out", [{}, {"RA": None}, {"ESO_INS4_DROT2_RA": None}])
@pytest.mark.parametrize(("start", "parang_deg"), [("07:05:15.511", 147.802), ("07:48:21.6182", 129.957)])
def test_real_headers_give_the_angle_and_the_place_of_the_telescope(describe, left_out, start, parang_deg):
    """Values from two frames in ESO's archive; `parang_deg` is their ESO TEL PARANG START."""
    real = {"RA": 191.084536, "DEC": -8.67217, "ESO_INS4_DROT2_RA": 124523.2956, "ESO_INS4_DROT2_DEC": -84656.823}
    cards = values(describe(**{"DATE-OBS": f"2020-03-08T{start}", **real, **left_out}))
    assert cards["PARANG START"] == pytest.approx(parang_deg, abs=0.06)
    place = SkyCoord(cards["RA"], cards["DEC"], unit="hourangle,deg")
    assert place.separation(SkyCoord(191.084536, -8.67217, unit="deg")).arcsec < 5


@pytest.mark.parametrize("dec_deg", [-60.0, -3.0])
@pytest.mark.parametrize("mode", ["ELEV", "SKY"])
def test_derotation_never_jumps_and_stands_still_with_the_field(describe, dec_deg, mode):
    rotator = {"ESO_INS4_DROT2_MODE": mode, "ESO_INS4_DROT2_POSANG": 30.0}
    frame = describe(RA=0.0, DEC=dec_deg, ESO_DET_SEQ1_DIT=240.0, **rotator)
    each = [values(frame, range(index, index + 1), 9) for index in range(9)]
    parang_deg, derotation_deg = (np.array([cards[key] for cards in each]) for key in ("PARANG", "DEROT ANGLE"))
    assert np.abs(np.diff(parang_deg)).max() < 5 and np.ptp(np.sign(np.sin(np.radians(parang_deg)))) == 2
    assert derotation_deg == pytest.approx(28.25 if mode == "SKY" else parang_deg + 135.99 - 100.48 - 1.75)


@pytest.mark.parametrize(("words", "frame_type"), [("OBJECT,FLUX", "science"), ("SKY", "sky"), ("FLAT,LAMP", "lamp")])
def test_frame_type(describe, words, frame_type):
    assert describe(ESO_DPR_TYPE=words).frame_type == frame_type


@pytest.mark.parametrize("cards", [{"DATE-OBS": "soon"}, {"ESO_INS4_DROT2_DEC": None}, {"ESO_INS4_DROT2_DEC": 1e9}])
def test_a_missing_time_or_pointing_gets_a_warning(describe, cards, caplog):
    frame = describe(np.zeros((512, 512)), **cards)
    assert frame.instrument.read(frame).cards["PARANG"][0] == "unavailable"
    assert "no PARANG" in caplog.text
