"""The primary header of a simulated frame, with the cards and the habits of CHARIS."""

from collections.abc import Mapping
from datetime import datetime, timedelta
from typing import TypeAlias

import numpy as np
from astropy.io import fits

from ..files.cards import CardValue
from ..files.headers import make_header
from ..products.instrument import Instrument, Mode

SUBARU_LONGITUDE_DEG = -155.4760187
SUBARU_LATITUDE_DEG = 19.825504
# HD 1160, just past the meridian at START_MJD.
TARGET_RA, TARGET_RA_DEG = "00:15:56.886", 3.987025
TARGET_DEC, TARGET_DEC_DEG = "+04:15:06.55", 4.2518194
START_MJD = 57650.4567
SECONDS_PER_DAY = 86_400
END_STAMP_SECONDS = 1.48  # MJD-END follows MJD-STR by this, however long the exposure

CardChanges: TypeAlias = Mapping[str, CardValue | None]
"""Values by keyword that add to a header's cards or replace them; None leaves a card out."""


def parallactic_angle_deg(mjd: float) -> float:
    """Of the target, in [0, 360)."""
    import erfa

    ra, dec, _ = erfa.atci13(*np.radians([TARGET_RA_DEG, TARGET_DEC_DEG]), 0, 0, 0, 0, erfa.DJM0, mjd)
    hour_angle = erfa.era00(erfa.DJM0, mjd) + np.radians(SUBARU_LONGITUDE_DEG) - ra
    return float(np.degrees(erfa.hd2pa(hour_angle, dec, np.radians(SUBARU_LATITUDE_DEG))) % 360)


def type_cards(data_type: str) -> CardChanges:
    """For a frame of this DATA-TYP. Off the sky, the rotator stands still."""
    on_sky = data_type in ("OBJECT", "SKYFLAT")
    return {
        "DATA-TYP": data_type,
        "IMAGETYP": data_type,
        "D_IMRMOD": "ADI" if on_sky else "STOP",
        "D_IMRPAP": -39.0 if on_sky else 0.0,
        "Y_SHUTTR": "closed" if data_type == "DARK" else "open",
    }


def raw_header(instrument: Instrument, mode: Mode, reads: int, mjd: float, changes: CardChanges) -> fits.Header:
    """Of a science frame, but for `changes`. `mjd` lies halfway between the first read and the last."""
    interval_seconds = instrument.detector.seconds_per_read
    start_mjd = mjd - (reads + 1) / 2 * interval_seconds / SECONDS_PER_DAY  # read k is k intervals after the reset
    start = datetime(1858, 11, 17) + timedelta(days=start_mjd)
    values: CardChanges = {
        "INSTRUME": instrument.name,
        "TELESCOP": "Subaru",
        "SIMULATE": True,
        "OBJECT": "HD1160",
        "DATE-OBS": start.date().isoformat(),
        "UT": start.time().isoformat("milliseconds"),
        "MJD": start_mjd,
        "MJD-STR": start_mjd,
        "MJD-END": start_mjd + END_STAMP_SECONDS / SECONDS_PER_DAY,
        "EXPTIME": round(reads * interval_seconds, 6),
        "RA": TARGET_RA,
        "DEC": TARGET_DEC,
        "EQUINOX": 2000.0,
        "Y_FLTNAM": mode.name,
        "Y_PRISM": "lo" if mode.optics == "Broadband" else "hi",
        **type_cards("OBJECT"),
        "D_IMRANG": 90.0,
        "X_CHAWOL": "OUT",
        "RET-ANG1": -1.0,
        **{keyword.upper(): value for keyword, value in changes.items()},
    }
    return make_header({keyword: (value, "") for keyword, value in values.items() if value is not None})
