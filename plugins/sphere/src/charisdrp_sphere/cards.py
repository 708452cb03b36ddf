"""Times and angles of a SPHERE exposure, under the names that charis-dep gives them."""

from __future__ import annotations

import math
from datetime import UTC, datetime
from typing import TYPE_CHECKING

from charisdrp import Cards, Frame, Pointing, Site, header_number, local_angles, pointing_cards, time_cards

if TYPE_CHECKING:
    from astropy.io import fits

PARANAL = Site(longitude_deg=-70.4045, latitude_deg=-24.6268)
SECONDS_PER_DAY = 86400
UNIX_EPOCH_MJD = 40587
UNAVAILABLE = "unavailable"
DEROTATION = "DEROT ANGLE"

TRUE_NORTH_DEG = -1.75
PUPIL_OFFSET_DEG = 135.99
IFS_OFFSET_DEG = -100.48
DEROTATOR_MENDED_MJD = 57581  # 2016-07-12; until then its clock drifted against the telescope's

# No WCS describes a hexagonal lattice, but the wavelength axis is valid FITS only beside two others.
INDEX_AXES: Cards = {
    "CTYPE1": ("COLUMN", "Counted from 0"),
    "CTYPE2": ("ROW", "Counted from 0"),
    **{f"{keyword}{axis}": (value, "") for axis in (1, 2) for keyword, value in (("CRPIX", 1.0), ("CRVAL", 0.0))},
}


def text(header: fits.Header, keyword: str) -> str:
    """In capitals; empty where the card is missing."""
    return str(header.get(keyword) or "").strip().upper()


def start_mjd(header: fits.Header) -> float | None:
    return _stamp_mjd(header, "DATE-OBS") or header_number(header, "MJD-OBS")


def pointing(header: fits.Header) -> Pointing | None:
    """From RA and DEC, else from the apparent place that the derotator followed."""
    ra, dec = header_number(header, "RA"), header_number(header, "DEC")
    if ra is None or dec is None:
        ra, dec = _derotator_j2000_deg(header)
    if ra is None or dec is None or not 0 <= ra <= 360 or abs(dec) > 90:
        return None
    return Pointing(ra_deg=ra % 360, dec_deg=dec)


def derotator_mode(header: fits.Header) -> str:
    """ELEV holds the pupil, SKY the field, and STAT stands still."""
    return text(header, "ESO INS4 DROT2 MODE")


def exposure_cards(frame: Frame, dits: range, stored: int) -> Cards:
    """For the frames `dits` of the `stored` ones in the file. What the header does not tell is 'unavailable'."""
    header, target = frame.header, pointing(frame.header)
    times, dit_seconds = _times_mjd(header, dits, stored), _dit_seconds(header)
    cards: Cards = {
        "INSTRUME": (frame.instrument.name, ""),
        "OBJECT": (str(header.get("OBJECT") or UNAVAILABLE), ""),
        "FILTNAME": (frame.mode.name if frame.mode else UNAVAILABLE, "Mode of the IFS"),
        "EXPTIME": (dit_seconds or UNAVAILABLE, "[s] Of one frame (DIT)"),
        "FIRSTDIT": (dits.start, "First frame used, counted from 0"),
        "NDIT": (len(dits), "Frames averaged"),
        **time_cards(times and times[1]),
        **pointing_cards(target),
        **INDEX_AXES,
    }
    if times is None or target is None:
        return {**cards, "PARANG": (UNAVAILABLE, "Parallactic angle")}
    start, middle, end = (local_angles(PARANAL, target, mjd) for mjd in times)
    lag_deg, offset_deg = _derotator_lag_deg(header, times[0]), _pupil_offset_deg(header)
    # The angle passes 0 on the meridian south of the zenith, and 180 north of it. No sequence may jump there.
    lowest_deg = -180 if target.dec_deg < PARANAL.latitude_deg else 0
    start_deg, middle_deg, end_deg = (
        (angles.parallactic_deg - lowest_deg) % 360 + lowest_deg + lag_deg for angles in (start, middle, end)
    )
    turn_deg = 0 if derotator_mode(header) == "SKY" else middle_deg
    return {
        **cards,
        "MJD START": (times[0], "At the start of the first frame"),
        "MJD END": (times[2], "At the end of the last frame"),
        "ALTITUDE": (middle.altitude_deg, "[deg] At mid-exposure"),
        "AZIMUTH": (middle.azimuth_deg, "[deg] From north through east"),
        "PARANG": (middle_deg, "[deg] Parallactic angle at mid-exposure"),
        "PARANG START": (start_deg, "[deg]"),
        "PARANG END": (end_deg, "[deg]"),
        "DROT LAG": (lag_deg, "[deg] Derotator's error, added to PARANG"),
        "PUPIL OFFSET": (UNAVAILABLE if offset_deg is None else offset_deg, "[deg] With that of the IFS"),
        DEROTATION: (
            UNAVAILABLE if offset_deg is None else turn_deg + offset_deg + TRUE_NORTH_DEG,
            "[deg] Position angle of +y",
        ),
    }


def _dit_seconds(header: fits.Header) -> float | None:
    return header_number(header, "ESO DET SEQ1 DIT") or header_number(header, "EXPTIME")


def _times_mjd(header: fits.Header, dits: range, stored: int) -> tuple[float, float, float] | None:
    """Start, middle and end. Frames follow each other evenly until the file is written, with overheads between."""
    first, written = start_mjd(header), _stamp_mjd(header, "ESO DET FRAM UTC")
    if first is None:
        return None
    dit_days = (_dit_seconds(header) or 0) / SECONDS_PER_DAY
    taken = header_number(header, "ESO DET NDIT") or stored  # a file that is cut off stores fewer
    period_days = (written - first) / taken if written and written > first else dit_days
    start, end = first + dits[0] * period_days, first + dits[-1] * period_days + dit_days
    return start, (start + end) / 2, end


def _stamp_mjd(header: fits.Header, keyword: str) -> float | None:
    stamp = text(header, keyword)
    try:
        moment = datetime.fromisoformat(stamp).replace(tzinfo=UTC)
    except ValueError:
        return None
    return UNIX_EPOCH_MJD + moment.timestamp() / SECONDS_PER_DAY if "T" in stamp else None


def _derotator_j2000_deg(header: fits.Header) -> tuple[float, float] | tuple[None, None]:
    import erfa

    ra, dec = (header_number(header, f"ESO INS4 DROT2 {axis}") for axis in ("RA", "DEC"))
    mjd = start_mjd(header)
    if ra is None or dec is None or mjd is None or not 0 <= _unpack(ra) <= 24 or abs(_unpack(dec)) > 90:
        return None, None
    # The card counts from the equinox of the date, and ERFA from the celestial intermediate origin.
    intermediate_ra = math.radians(15 * _unpack(ra)) + erfa.eo06a(erfa.DJM0, mjd)
    j2000_ra, j2000_dec, _ = erfa.atic13(intermediate_ra, math.radians(_unpack(dec)), erfa.DJM0, mjd)
    return math.degrees(j2000_ra), math.degrees(j2000_dec)


def _unpack(packed: float) -> float:
    """From ESO's DDMMSS.S. The sign belongs to the whole: -3000.0 is half a degree south."""
    minutes, seconds = divmod(abs(packed), 100)
    return math.copysign(minutes // 100 + minutes % 100 / 60 + seconds / 3600, packed)


def _derotator_lag_deg(header: fits.Header, mjd: float) -> float:
    """In pupil tracking the derotator should stand at half the altitude."""
    altitude_deg = header_number(header, "ESO TEL ALT")
    # BEGIN was renamed in June 2021.
    angles_deg = (header_number(header, f"ESO INS4 DROT2 {word}") for word in ("BEGIN", "START"))
    derotator_deg = next((angle for angle in angles_deg if angle is not None), None)
    if mjd > DEROTATOR_MENDED_MJD or derotator_mode(header) != "ELEV" or altitude_deg is None or derotator_deg is None:
        return 0.0
    return (altitude_deg - 2 * derotator_deg + 90) % 180 - 90


def _pupil_offset_deg(header: fits.Header) -> float | None:
    by_mode = {
        "ELEV": PUPIL_OFFSET_DEG + IFS_OFFSET_DEG,
        "STAT": 2 * IFS_OFFSET_DEG,
        "SKY": header_number(header, "ESO INS4 DROT2 POSANG"),
    }
    return by_mode.get(derotator_mode(header))
