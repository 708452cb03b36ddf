"""What the headers of a raw CHARIS file say, in each of the forms they have had. Nothing here raises."""

import re
from collections.abc import Mapping
from datetime import datetime

from astropy.io import fits

from ...files.cards import CardValue
from ...files.headers import header_number, header_value
from ...products.astrometry import SECONDS_PER_DAY, Pointing, mjd_of
from ...products.frame import FrameKind, FrameType
from ...products.instrument import Mode

# Each in order of preference; the dotted names are the HIERARCH cards from before 2017.
FILTER_KEYWORDS = ("Y_FLTNAM", "FILTER01", "CHARIS.FILTER.NAME")
SLOT_KEYWORDS = ("Y_FLTSLT", "CHARIS.FILTER.SLOT")
PRISM_KEYWORDS = ("Y_PRISM", "DISPERSR", "Y_GRISM")
SHUTTER_KEYWORDS = ("Y_SHUTTR", "CHARIS.SHUTTER")

LASER_OBJECT = re.compile(r"([1-9]\d{2,3}(?:\.\d+)?)[ _]*nm", re.IGNORECASE)
DARK_OBJECT = re.compile(r"darks?[ _-]*(frames?|\d.*)?", re.IGNORECASE)
LAMP_OBJECT = re.compile(r"pinholes?|pdi[ _-]*flats?", re.IGNORECASE)
SKY_OBJECT = re.compile(r"sky([ _-]*(flat|frame)s?)?", re.IGNORECASE)
SEXAGESIMAL = re.compile(r"([+-]?) *(\d{1,2})[:hd ] *([0-5]?\d)(?:[:m ] *([0-5]?\d(?:\.\d*)?|60(?:\.0*)?)s?|m?)")
PLAUSIBLE_MJD = (40_000, 100_000)  # 1968 to 2132; outside lie the placeholders of a clock that did not answer


def first_value(header: fits.Header, keywords: tuple[str, ...]) -> CardValue | None:
    return next((value for keyword in keywords if (value := header_value(header, keyword)) is not None), None)


def mode(header: fits.Header, modes: Mapping[str, Mode]) -> Mode | None:
    """From the first filter card that names a mode."""
    by_name = {name.lower(): mode for name, mode in modes.items()}
    names = (str(header_value(header, keyword)).lower() for keyword in FILTER_KEYWORDS)
    return next((by_name[name] for name in names if name in by_name), None)


def frame_kind(header: fits.Header) -> FrameKind:
    """OBJECT often keeps its value from the frame before, so the shutter and DATA-TYP come first."""
    shut = str(first_value(header, SHUTTER_KEYWORDS)).lower() in ("closed", "close", "shut")
    data_type = _data_type(header)
    if shut or DARK_OBJECT.fullmatch(data_type):
        return "dark"
    if data_type == "SKYFLAT":
        return "science"
    if data_type != "COMPARISON" and DARK_OBJECT.fullmatch(str(header_value(header, "OBJECT"))):
        return "dark"
    return "flat" if laser_wavelengths_nm(header) else "science"


def frame_type(header: fits.Header) -> FrameType:
    """DATA-TYP decides where it was set; its default is OBJECT, and then a telling name does."""
    data_type, name = _data_type(header), str(header_value(header, "OBJECT"))
    if data_type in ("SKYFLAT", "COMPARISON"):
        return "sky" if data_type == "SKYFLAT" else "lamp"
    if LAMP_OBJECT.fullmatch(name) or LASER_OBJECT.fullmatch(name):
        return "lamp"
    return "sky" if SKY_OBJECT.fullmatch(name) else "science"


def laser_wavelengths_nm(header: fits.Header) -> tuple[float, ...]:
    match = LASER_OBJECT.fullmatch(str(header_value(header, "OBJECT")))
    return (float(match[1]),) if match else ()


def middle_mjd(header: fits.Header, reads: int, interval_seconds: float) -> float | None:
    """Halfway between the first read and the last; with no reads, the reset. Read k is k intervals after the reset.

    MJD-END is of no use: it is stamped 1.48 s after MJD-STR, however long the exposure.
    """
    reset_mjd = _mjd(header, "MJD-STR") or _mjd(header, "MJD")
    return reset_mjd and reset_mjd + ((reads + 1) / 2 if reads else 0) * interval_seconds / SECONDS_PER_DAY


def written_mjd(read_header: fits.Header) -> float | None:
    """When a read was written, which the comment of its CHECKSUM card tells."""
    comment = read_header.comments["CHECKSUM"] if "CHECKSUM" in read_header else ""
    stamp = re.search(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?", comment)
    try:
        return mjd_of(datetime.fromisoformat(stamp[0])) if stamp else None
    except ValueError:
        return None


def pointing(header: fits.Header) -> Pointing | None:
    """From RA and DEC, each sexagesimal or in degrees."""
    ra_deg, dec_deg = _angle_deg(header, "RA", degrees_per_unit=15), _angle_deg(header, "DEC", degrees_per_unit=1)
    if ra_deg is None or dec_deg is None or not 0 <= ra_deg <= 360 or abs(dec_deg) > 90:
        return None
    return Pointing(ra_deg=ra_deg % 360, dec_deg=dec_deg)


def _data_type(header: fits.Header) -> str:
    return str(first_value(header, ("DATA-TYP", "IMAGETYP"))).upper()


def _mjd(header: fits.Header, keyword: str) -> float | None:
    mjd = header_number(header, keyword)
    return mjd if mjd is not None and PLAUSIBLE_MJD[0] < mjd < PLAUSIBLE_MJD[1] else None


def _angle_deg(header: fits.Header, keyword: str, degrees_per_unit: float) -> float | None:
    match = SEXAGESIMAL.fullmatch(str(header_value(header, keyword)))
    if match is None:
        return header_number(header, keyword)
    # The sign is read as text: -00:30:00 is south.
    sign = -1 if match[1] == "-" else 1
    return sign * degrees_per_unit * (int(match[2]) + int(match[3]) / 60 + float(match[4] or 0) / 3600)
