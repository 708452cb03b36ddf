import numpy as np
import pytest
from astropy.coordinates import Angle
from astropy.time import Time
from astropy.wcs import WCS
from hypothesis import example, given
from hypothesis import strategies as st

from charisdrp.files.headers import make_header
from charisdrp.products.astrometry import Pointing, Site, local_angles, pointing_cards, sky_wcs_cards, time_cards

SUBARU = Site(longitude_deg=-155.4760187, latitude_deg=19.825504)
HD_1160 = Pointing(ra_deg=3.987025, dec_deg=4.251819444)
REAL_MJD, REAL_PARANG = 57650.45685217485, 12.36294


def test_parallactic_angle_matches_a_real_cube():
    assert local_angles(SUBARU, HD_1160, REAL_MJD).parallactic_deg == pytest.approx(REAL_PARANG, abs=0.02)


@pytest.mark.parametrize("dec_deg", [-30, -0.5, 4.25, 60])
def test_angles_obey_the_triangle_of_pole_zenith_and_star(dec_deg):
    """At J2000 there is no precession, so the laws of sines and cosines hold for the catalogue position."""
    latitude, dec = np.radians([SUBARU.latitude_deg, dec_deg])
    for mjd in 51544.5 + np.linspace(0, 1, 13):
        angles = local_angles(SUBARU, Pointing(ra_deg=359.9, dec_deg=dec_deg), mjd)
        parallactic, altitude, azimuth = np.radians([angles.parallactic_deg, angles.altitude_deg, angles.azimuth_deg])
        assert 0 <= angles.parallactic_deg < 360
        assert np.sin(parallactic) * np.cos(dec) == pytest.approx(-np.sin(azimuth) * np.cos(latitude), abs=2e-4)
        from_star = np.sin(altitude) * np.sin(dec) + np.cos(altitude) * np.cos(dec) * np.cos(parallactic)
        assert from_star == pytest.approx(np.sin(latitude), abs=2e-4)


@pytest.mark.parametrize("mjd", [REAL_MJD, 57650.99999999999, 60000.0])
def test_time_cards_agree_with_astropy(mjd):
    cards = time_cards(mjd)
    assert f"{cards['UTC-DATE'][0]}T{cards['UTC-TIME'][0]}" == Time(mjd, format="mjd", scale="tai").isot


@given(st.floats(0, 360, exclude_max=True), st.floats(-90, 90))
@example(359.9999999, -0.5)
@example(14.9999999, 0.99999999)
def test_pointing_cards_read_back(ra_deg, dec_deg):
    cards = pointing_cards(Pointing(ra_deg=ra_deg, dec_deg=dec_deg))
    assert (Angle(cards["RA"][0], "hourangle").deg - ra_deg + 180) % 360 == pytest.approx(180, abs=3e-6)
    assert Angle(cards["DEC"][0], "deg").deg == pytest.approx(dec_deg, abs=2e-6)


def test_sky_wcs_has_the_matrix_of_a_real_cube():
    cards = sky_wcs_cards(HD_1160, (201, 201), 0.0164, -125.3629414715799)
    matrix = [cards[keyword][0] for keyword in ("CD1_1", "CD1_2", "CD2_1", "CD2_2")]
    assert matrix == pytest.approx([2.636545235e-6, 3.715066035e-6, 3.715066035e-6, -2.636545235e-6], rel=1e-8)


def test_pointing_lies_on_the_central_lenslet():
    wcs = WCS(make_header(sky_wcs_cards(HD_1160, (51, 101), 0.0164, 30.0)))
    assert wcs.world_to_pixel_values(HD_1160.ra_deg, HD_1160.dec_deg) == pytest.approx((50, 25), abs=1e-6)
