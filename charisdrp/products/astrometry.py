"""Times, angles and sky coordinates of an exposure. It knows no instrument and needs no network."""

import math
from dataclasses import dataclass
from datetime import datetime, timedelta

from ..files.cards import UNAVAILABLE, Cards

MJD_EPOCH = datetime(1858, 11, 17)
MJD_ZERO_JD = 2400000.5
SECONDS_PER_DAY = 86400


@dataclass(frozen=True, kw_only=True)
class Site:
    """Where a telescope stands.

    Attributes
    ----------
    longitude_deg : float
        East is positive.
    latitude_deg : float
        North is positive.
    """

    longitude_deg: float
    latitude_deg: float


@dataclass(frozen=True, kw_only=True)
class Pointing:
    """A direction in J2000.

    Attributes
    ----------
    ra_deg : float
        Right ascension.
    dec_deg : float
        Declination.
    """

    ra_deg: float
    dec_deg: float


@dataclass(frozen=True, kw_only=True)
class LocalAngles:
    """A pointing as seen from a site at one moment, without refraction."""

    parallactic_deg: float
    """In [0, 360)."""
    altitude_deg: float
    azimuth_deg: float
    """From north through east."""


def local_angles(site: Site, pointing: Pointing, mjd: float) -> LocalAngles:
    """The angles at `mjd` (UTC), of the apparent place: with precession, nutation and annual aberration.

    UTC stands in for UT1, which only a download could give; the two differ by under 0.9 s.

    Parameters
    ----------
    site : Site
    pointing : Pointing
    mjd : float

    Returns
    -------
    LocalAngles
        Its ``parallactic_deg`` in [0, 360), ``altitude_deg`` without refraction, and ``azimuth_deg`` from north through
        east.
    """
    import erfa  # here, since sorting a night's headers does not need it

    j2000 = erfa.s2c(math.radians(pointing.ra_deg), math.radians(pointing.dec_deg))
    earth_velocity = erfa.plan94(MJD_ZERO_JD, mjd, 3)["v"] / erfa.DC  # in units of c
    ra, dec = erfa.c2s(erfa.pnm00b(MJD_ZERO_JD, mjd) @ (j2000 + earth_velocity))
    hour_angle = erfa.gst00b(MJD_ZERO_JD, mjd) + math.radians(site.longitude_deg) - ra
    latitude = math.radians(site.latitude_deg)
    azimuth, altitude = erfa.hd2ae(hour_angle, dec, latitude)
    return LocalAngles(
        parallactic_deg=(math.degrees(erfa.hd2pa(hour_angle, dec, latitude)) + 360) % 360,
        altitude_deg=math.degrees(altitude),
        azimuth_deg=math.degrees(azimuth),
    )


def mjd_of(utc: datetime) -> float:
    return (utc - MJD_EPOCH) / timedelta(days=1)


def time_cards(mjd: float | None) -> Cards:
    """MJD, UTC-DATE and UTC-TIME of the middle of an exposure.

    Parameters
    ----------
    mjd : float or None
        In UTC. With None, the cards read ``unavailable``.

    Returns
    -------
    Cards
    """
    date = time = UNAVAILABLE
    if mjd is not None:
        utc = MJD_EPOCH + timedelta(milliseconds=round(mjd * SECONDS_PER_DAY * 1000))
        date, time = utc.isoformat(timespec="milliseconds").split("T")
    return {
        "MJD": (UNAVAILABLE if mjd is None else mjd, "MJD at mid-exposure"),
        "UTC-DATE": (date, "UTC date at mid-exposure"),
        "UTC-TIME": (time, "UTC time at mid-exposure"),
    }


def pointing_cards(pointing: Pointing | None) -> Cards:
    """RA and DEC, sexagesimal.

    Parameters
    ----------
    pointing : Pointing or None
        With None, the cards read ``unavailable``.

    Returns
    -------
    Cards
    """
    ra = dec = UNAVAILABLE
    if pointing is not None:
        ra = _sexagesimal(pointing.ra_deg / 15, decimals=3).replace("24:00:00.000", "00:00:00.000")
        dec = ("-" if pointing.dec_deg < 0 else "+") + _sexagesimal(abs(pointing.dec_deg), decimals=2)
    return {"RA": (ra, "Right ascension of the pointing (J2000)"), "DEC": (dec, "Declination of the pointing (J2000)")}


def sky_wcs_cards(pointing: Pointing, shape: tuple[int, int], scale_arcsec: float, rotation_deg: float) -> Cards:
    """A tangent projection with `pointing` at the central element of an image.

    Parameters
    ----------
    pointing : Pointing
    shape : (int, int)
        Rows and columns.
    scale_arcsec : float
        Of one element.
    rotation_deg : float
        At 0, north is up and east is left; a positive one turns north anticlockwise, toward -x.

    Returns
    -------
    Cards
    """
    scale_deg = scale_arcsec / 3600
    cos, sin = (scale_deg * function(math.radians(-rotation_deg)) for function in (math.cos, math.sin))
    return {
        "XPIXSCAL": (-scale_deg, "Degrees per pixel"),
        "YPIXSCAL": (scale_deg, "Degrees per pixel"),
        "CTYPE1": ("RA---TAN", ""),
        "CTYPE2": ("DEC--TAN", ""),
        "CUNIT1": ("deg", ""),
        "CUNIT2": ("deg", ""),
        "CRVAL1": (pointing.ra_deg, "Right ascension at the reference pixel"),
        "CRVAL2": (pointing.dec_deg, "Declination at the reference pixel"),
        "CRPIX1": (shape[1] // 2 + 1.0, "Reference pixel, from 1"),
        "CRPIX2": (shape[0] // 2 + 1.0, "Reference pixel, from 1"),
        "RADESYS": ("FK5", ""),
        "EQUINOX": (2000.0, ""),
        "TOT_ROT": (rotation_deg, "Rotation of the field (degrees)"),
        "CD1_1": (-cos, ""),
        "CD1_2": (sin, ""),
        "CD2_1": (sin, ""),
        "CD2_2": (cos, ""),
    }


def alternate_wcs_cards(wcs: Cards, name: str, *, mirrored: bool) -> Cards:
    """`sky_wcs_cards` as the alternate WCS `A`. If `mirrored`, they describe the image with its columns reversed."""
    cards = {f"{key}A": card for key, card in wcs.items() if key.startswith(("C", "RADESYS", "EQUINOX"))}
    for keyword in ("CD1_1A", "CD2_1A") if mirrored else ():
        cards[keyword] = (-float(cards[keyword][0]), "")
    return {"WCSNAMEA": (name, ""), **cards}


def _sexagesimal(value: float, decimals: int) -> str:
    # Rounded before it is split, so that 59.9996 seconds carry over into the minutes.
    seconds, fraction = divmod(round(value * 3600 * 10**decimals), 10**decimals)
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}.{fraction:0{decimals}}"
