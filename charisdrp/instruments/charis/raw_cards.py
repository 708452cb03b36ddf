"""What the headers of a raw CHARIS file say, in each of the forms they have had. Nothing here raises."""

import re
from collections.abc import Mapping
from datetime import datetime

from ...files.cards import CardValue
from ...files.headers import header_number, header_value
from ...files.light_header import AnyHeader, full_header
from ...products.astrometry import SECONDS_PER_DAY, Pointing, mjd_of
from ...products.frame import FrameKind, FrameType
from ...products.instrument import Mode

# Each in order of preference; the dotted names are the HIERARCH cards from before 2017.
FILTER_KEYWORDS = ("Y_FLTNAM", "FILTER01", "CHARIS.FILTER.NAME")
SLOT_KEYWORDS = ("Y_FLTSLT", "CHARIS.FILTER.SLOT")
PRISM_KEYWORDS = ("Y_PRISM", "DISPERSR", "Y_GRISM")
SHUTTER_KEYWORDS = ("Y_SHUTTR", "CHARIS.SHUTTER")

PRISM_BY_OPTICS = {"J": "hi", "H": "hi", "K": "hi", "Broadband": "lo"}
MOVING_PUPIL_MODES = ("SID", "NON-SID", "STOP", "OTHER")  # ADI and NSID-ADI hold it fixed
USUAL_PUPIL_ANGLE_DEG = -39.0

LASER_OBJECT = re.compile(r"([1-9]\d{2,3}(?:\.\d+)?)[ _]*nm", re.IGNORECASE)
DARK_OBJECT = re.compile(r"darks?[ _-]*(frames?|\d.*)?", re.IGNORECASE)
LAMP_OBJECT = re.compile(r"pinholes?|pdi[ _-]*flats?", re.IGNORECASE)
SKY_OBJECT = re.compile(r"sky([ _-]*(flat|frame)s?)?", re.IGNORECASE)
SEXAGESIMAL = re.compile(r"([+-]?) *(\d{1,2})[:hd ] *([0-5]?\d)(?:[:m ] *([0-5]?\d(?:\.\d*)?|60(?:\.0*)?)s?|m?)")
PLAUSIBLE_MJD = (40_000, 100_000)  # 1968 to 2132; outside lie the placeholders of a clock that did not answer


def first_value(header: AnyHeader, keywords: tuple[str, ...]) -> CardValue | None:
    return next((value for keyword in keywords if (value := header_value(header, keyword)) is not None), None)


def mode(header: AnyHeader, modes: Mapping[str, Mode]) -> Mode | None:
    """From the first filter card that names a mode."""
    by_name = {name.lower(): mode for name, mode in modes.items()}
    names = (str(header_value(header, keyword)).lower() for keyword in FILTER_KEYWORDS)
    return next((by_name[name] for name in names if name in by_name), None)


def frame_kind(header: AnyHeader) -> FrameKind:
    """OBJECT often keeps its value from the frame before, so the shutter and DATA-TYP come first."""
    shutter, data_type = str(first_value(header, SHUTTER_KEYWORDS)).lower(), _data_type(header)
    if shutter in ("closed", "close", "shut") or DARK_OBJECT.fullmatch(data_type):
        return "dark"
    if data_type == "SKYFLAT":
        return "science"
    lit = data_type == "COMPARISON" or (data_type, shutter) == ("OBJECT", "open")
    if not lit and DARK_OBJECT.fullmatch(str(header_value(header, "OBJECT"))):
        return "dark"
    return "flat" if laser_wavelengths_nm(header) else "science"


def frame_type(header: AnyHeader) -> FrameType:
    """By DATA-TYP; in files without it, by a telling OBJECT."""
    data_type = _data_type(header)
    name = "" if data_type else str(header_value(header, "OBJECT"))
    if data_type == "SKYFLAT" or SKY_OBJECT.fullmatch(name):
        return "sky"
    return "lamp" if data_type == "COMPARISON" or LAMP_OBJECT.fullmatch(name) else "science"


def prism_fault(header: AnyHeader, used: Mode, modes: Mapping[str, Mode]) -> str | None:
    """Why the spectra cannot lie where the mode `used` has them. A header that names no prism has no fault."""
    prism, needed = str(first_value(header, PRISM_KEYWORDS)).lower(), PRISM_BY_OPTICS.get(used.optics)
    stated = mode(header, modes)
    # Where filter and prism agree and the user has corrected the mode, both cards are taken to be stale.
    if (
        needed is None
        or prism not in ("hi", "lo", "out")
        or prism in (needed, stated and PRISM_BY_OPTICS.get(stated.optics))
    ):
        return None
    keyword = next(keyword for keyword in PRISM_KEYWORDS if header_value(header, keyword) is not None)
    return f"its prism is {prism!r} ({keyword}), but the filter {used.name} goes with the prism {needed!r}"


def rotator_fault(header: AnyHeader) -> str | None:
    """Why north does not lie at the usual angle from PARANG. A header that is silent has no fault."""
    tracking, pupil_deg = str(header_value(header, "D_IMRMOD")).upper(), header_number(header, "D_IMRPAP")
    if tracking in MOVING_PUPIL_MODES:
        return (
            f"the rotator did not hold the pupil fixed (D_IMRMOD = {tracking}), so PARANG is not the field's rotation"
        )
    if pupil_deg is not None and abs((pupil_deg - USUAL_PUPIL_ANGLE_DEG + 180) % 360 - 180) > 0.1:
        return (
            f"the rotator held the pupil at D_IMRPAP = {pupil_deg:g}, not at -39, so north is not where PARANG puts it"
        )
    return None


def laser_wavelengths_nm(header: AnyHeader) -> tuple[float, ...]:
    match = LASER_OBJECT.fullmatch(str(header_value(header, "OBJECT")))
    return (float(match[1]),) if match else ()


def middle_mjd(header: AnyHeader, reads: int, interval_seconds: float) -> float | None:
    """Halfway between the first read and the last; with no reads, the reset. Read k is k intervals after the reset.

    MJD-END is of no use: it is stamped 1.48 s after MJD-STR, however long the exposure.
    """
    reset_mjd = _mjd(header, "MJD-STR") or _mjd(header, "MJD")
    return reset_mjd and reset_mjd + ((reads + 1) / 2 if reads else 0) * interval_seconds / SECONDS_PER_DAY


def written_mjd(read_header: AnyHeader) -> float | None:
    """When a read was written, which the comment of its CHECKSUM card tells."""
    comment = full_header(read_header).comments["CHECKSUM"] if "CHECKSUM" in read_header else ""
    stamp = re.search(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?", comment)
    try:
        return mjd_of(datetime.fromisoformat(stamp[0])) if stamp else None
    except ValueError:
        return None


def pointing(header: AnyHeader) -> Pointing | None:
    """From RA and DEC, each sexagesimal or in degrees."""
    ra_deg, dec_deg = _angle_deg(header, "RA", degrees_per_unit=15), _angle_deg(header, "DEC", degrees_per_unit=1)
    if ra_deg is None or dec_deg is None or not 0 <= ra_deg <= 360 or abs(dec_deg) > 90:
        return None
    return Pointing(ra_deg=ra_deg % 360, dec_deg=dec_deg)


def _data_type(header: AnyHeader) -> str:
    return str(first_value(header, ("DATA-TYP", "IMAGETYP")) or "").upper()


def _mjd(header: AnyHeader, keyword: str) -> float | None:
    mjd = header_number(header, keyword)
    return mjd if mjd is not None and PLAUSIBLE_MJD[0] < mjd < PLAUSIBLE_MJD[1] else None


def _angle_deg(header: AnyHeader, keyword: str, degrees_per_unit: float) -> float | None:
    match = SEXAGESIMAL.fullmatch(str(header_value(header, keyword)))
    if match is None:
        return header_number(header, keyword)
    # The sign is read as text: -00:30:00 is south.
    sign = -1 if match[1] == "-" else 1
    return sign * degrees_per_unit * (int(match[2]) + int(match[3]) / 60 + float(match[4] or 0) / 3600)
