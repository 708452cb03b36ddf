"""Raw files as CHARIS writes them: an empty primary HDU, then one image for each read."""

from collections.abc import Iterable
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from astropy.io import fits
from numpy.typing import NDArray

from ..errors import InputError
from ..files.atomic import atomic_write
from ..files.cards import Cards
from ..files.headers import make_header
from ..products.instrument import Instrument, Mode

SUBARU_LONGITUDE_DEG = -155.4760187
SUBARU_LATITUDE_DEG = 19.825504
# HD 1160, just past the meridian at START_MJD.
TARGET_RA, TARGET_RA_DEG = "00:15:56.886", 3.987025
TARGET_DEC, TARGET_DEC_DEG = "+04:15:06.55", 4.2518194
START_MJD = 57650.4567
SECONDS_PER_DAY = 86_400
FITS_BLOCK_BYTES = 2880


def parallactic_angle_deg(mjd: float) -> float:
    """Of the target, in [0, 360)."""
    import erfa

    j2000 = erfa.s2c(np.radians(TARGET_RA_DEG), np.radians(TARGET_DEC_DEG))
    ra, dec = erfa.c2s(erfa.pmat06(erfa.DJM0, mjd) @ j2000)
    hour_angle = erfa.gmst06(erfa.DJM0, mjd, erfa.DJM0, mjd) + np.radians(SUBARU_LONGITUDE_DEG) - ra
    return float(np.degrees(erfa.hd2pa(hour_angle, dec, np.radians(SUBARU_LATITUDE_DEG))) % 360)


def raw_header(instrument: Instrument, mode: Mode, reads: int, mjd: float, cards: Cards) -> fits.Header:
    """`mjd` is the middle of the exposure; `cards` add to the usual ones or replace them."""
    seconds = reads * instrument.detector.seconds_per_read
    start_mjd = mjd - seconds / 2 / SECONDS_PER_DAY
    start = datetime(1858, 11, 17) + timedelta(days=start_mjd)
    return make_header(
        {
            "INSTRUME": (instrument.name, "Instrument"),
            "TELESCOP": ("Subaru", "Telescope"),
            "SIMULATE": (True, "Simulated by charisdrp"),
            "OBJECT": ("HD1160", "Target"),
            "DATE-OBS": (start.date().isoformat(), "UTC date at the start"),
            "UT": (start.time().isoformat("milliseconds"), "UTC at the start"),
            "MJD": (start_mjd, "MJD at the start"),
            "MJD-STR": (start_mjd, "MJD at the start"),
            "MJD-END": (start_mjd + seconds / SECONDS_PER_DAY, "MJD at the end"),
            "EXPTIME": (round(seconds, 6), "Exposure time (s)"),
            "RA": (TARGET_RA, "Right ascension of the pointing"),
            "DEC": (TARGET_DEC, "Declination of the pointing"),
            "EQUINOX": (2000.0, "Of RA and DEC"),
            "D_IMRPAP": (-39.0, "Image rotator pupil position angle (degrees)"),
            "Y_FLTNAM": (mode.name, "Filter"),
            "Y_PRISM": ("lo" if mode.optics == "Broadband" else "hi", "Prism"),
            "Y_SHUTTR": ("open", "Shutter"),
            **cards,
        }
    )


def write_raw(path: Path, header: fits.Header, reads: Iterable[NDArray[np.uint16]]) -> None:
    """Write one read at a time, so that a long ramp needs no more memory than a short one."""
    if path.exists() and not _is_simulated(path):
        raise InputError(path, "is in the way, and was not simulated; simulate into another folder")
    with atomic_write(path) as temporary, temporary.open("wb") as file:
        fits.PrimaryHDU(header=header).writeto(file)
        read_header = b""
        for read in reads:
            read_header = read_header or fits.ImageHDU(read).header.tostring().encode()
            stored = (read ^ np.uint16(0x8000)).astype(">u2")  # signed, about BZERO = 32768
            file.writelines([read_header, stored.tobytes(), bytes(-stored.nbytes % FITS_BLOCK_BYTES)])


def _is_simulated(path: Path) -> bool:
    with path.open("rb") as file:
        return b"SIMULATE=                    T" in file.read(FITS_BLOCK_BYTES)
