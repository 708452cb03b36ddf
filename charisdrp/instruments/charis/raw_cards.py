"""What the headers of a raw CHARIS file say, in each of the forms they have had. Nothing here raises."""

import re
from collections.abc import Mapping
from datetime import datetime

from astropy.io import fits

from ...files.cards import CardValue
from ...files.headers import header_number, header_value
from ...products.astrometry import Pointing, mjd_of
from ...products.frame import FrameKind
from ...products.instrument import Mode

# Each in order of preference; the dotted names are the HIERARCH cards from before 2017.
FILTER_KEYWORDS = ("Y_FLTNAM", "FILTER01", "CHARIS.FILTER.NAME")
SLOT_KEYWORDS = ("Y_FLTSLT", "CHARIS.FILTER.SLOT")
PRISM_KEYWORDS = ("Y_PRISM", "DISPERSR", "Y_GRISM")
SHUTTER_KEYWORDS = ("Y_SHUTTR", "CHARIS.SHUTTER")

LASER_OBJECT = re.compile(r"([1-9]\d{2,3}(?:\.\d+)?)[ _]*nm", re.IGNORECASE)
DARK_OBJECT = re.compile(r"darks?[ _-]*(frames?|\d.*)?", re.IGNORECASE)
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
    """Signs of a dark come first, since OBJECT often keeps its value from the frame before."""
    shut = str(first_value(header, SHUTTER_KEYWORDS)).lower() in ("closed", "close", "shut")
    if shut or any(DARK_OBJECT.fullmatch(str(header_value(header, keyword))) for keyword in ("OBJECT", "DATA-TYP")):
        return "dark"
    return "flat" if laser_wavelengths_nm(header) else "science"


def laser_wavelengths_nm(header: fits.Header) -> tuple[float, ...]:
    match = LASER_OBJECT.fullmatch(str(header_value(header, "OBJECT")))
    return (float(match[1]),) if match else ()


def stamped_middle_mjd(header: fits.Header) -> float | None:
    """Halfway between the stamps of start and end, where the header has both."""
    start, end = _mjd(header, "MJD-STR"), _mjd(header, "MJD-END")
    return (start + end) / 2 if start and end and start <= end else None


def start_mjd(header: fits.Header) -> float | None:
    return _mjd(header, "MJD") or _mjd(header, "MJD-STR")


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
