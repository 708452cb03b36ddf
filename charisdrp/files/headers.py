"""Between cards and FITS headers. Any text and any broken card goes in; only valid FITS comes out."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Container, Iterator
from datetime import datetime
from typing import TYPE_CHECKING, Any

import numpy as np

from .cards import Cards, CardValue
from .header_parsing import commentary_images
from .light_header import COMMENTARY, AnyHeader, full_header

if TYPE_CHECKING:
    from astropy.io import fits

CARD_LENGTH = 80
STANDARD_KEYWORD = re.compile(r"[A-Z0-9_-]{1,8}")
STORAGE_KEYWORD = re.compile(
    r"SIMPLE|XTENSION|BITPIX|NAXIS\d*|EXTEND|[PG]COUNT|GROUPS|BSCALE|BZERO|BLANK|BLOCKED|CHECKSUM|DATASUM|END|CONTINUE"
    r"|EXT(NAME|VER|LEVEL)|LONGSTRN|WCSAXES[A-Z]?|TFIELDS|THEAP|P(TYPE|SCAL|ZERO)\d+"
    r"|T(TYPE|FORM|BCOL|UNIT|SCAL|ZERO|NULL|DISP|DIM|CTYP|CUNI|CRPX|CRVL|CDLT|CROT)\d+"
)
# The standard fixes the type of these keywords' values.
TEXT_KEYWORD = re.compile(
    r"OBJECT|TELESCOP|INSTRUME|OBSERVER|ORIGIN|AUTHOR|REFERENC|CREATOR|BUNIT|RADECSYS|(RADESYS|S(PEC|SYS|SRC)\w{3}).?"
    r"|(CTYPE|CUNIT|CNAME|PS)\d.*"
)
NUMBER_KEYWORD = re.compile(
    r"EPOCH|DATAM(IN|AX)|MJD-(OBS|AVG)|OBSGEO-[XYZ]|RESTFREQ|(EQUINOX|L(ON|AT)POLE|REST(FRQ|WAV)|VELOSYS|ZSOURCE|VELANGL).?"
    r"|(CRPIX|CRVAL|CDELT|CROTA|CRDER|CSYER|PV)\d.*|(CD|PC)\d+_\d.*"
)
WCS_KEYWORD = re.compile(r"(?:CTYPE|CUNIT|CRPIX|CRVAL|CDELT|CROTA|CRDER|CSYER|CNAME|CD|PC|PV|PS)(\d)(?:_\d+)?([A-Z]?)")
DATE_VALUE = re.compile(r"\d{4}-\d\d-\d\d(T\d\d:\d\d:\d\d(\.\d+)?)?")

Entry = tuple[str, CardValue, str]


def make_header(cards: Cards) -> fits.Header:
    """A valid header. Characters outside printable ASCII become Python escapes, and NaN and infinity become text.

    A card that the standard does not allow becomes a comment; one about the data's storage is left out.
    """
    from astropy.io import fits

    return fits.Header.fromstring(header_text(cards))


def header_text(source: Cards | AnyHeader) -> str:
    """The card images of `make_header`, without END. Those of a header include its commentary."""
    # Formatted here: astropy refuses or warns of much that users write, rounds floats, and takes ten times as long.
    entries = _entries(source) if hasattr(source, "cards") else ((key, *card) for key, card in source.items())
    kept = (entry for entry in entries if not STORAGE_KEYWORD.fullmatch(entry[0].strip().upper()))
    images = [image for entry in kept for image in card_images(*entry)]
    if any(image.startswith("CONTINUE") for image in images):
        images[:0] = card_images("LONGSTRN", "OGIP 1.0", "Long strings go on in CONTINUE cards")
    # WCSAXES makes WCS cards legal in an HDU without data. Each alternate WCS has its own.
    axes = sorted((int(match[1]), match[2]) for image in images if (match := WCS_KEYWORD.fullmatch(image[:8].rstrip())))
    counts = {letter: axis for axis, key in axes for letter in ("", key)}
    images[:0] = [image for letter, count in counts.items() for image in card_images(f"WCSAXES{letter}", count)]
    return "".join(images)


def header_cards(header: AnyHeader, only: Container[str] | None = None) -> Cards:
    """The cards of `header` that say something about the data, not about its storage. Parsing `only` some is faster."""
    entries = _entries(header, only)
    return {keyword: (value, comment) for keyword, value, comment in entries if keyword not in COMMENTARY}


def header_value(header: AnyHeader, keyword: str) -> CardValue | None:
    """The value of a card, even of one that breaks the standard; None where it is missing or blank."""
    if keyword not in header:
        return None
    try:
        value = header[keyword]
    except _verify_error():
        value = _read_broken(full_header(header).cards[keyword])[0]
    if isinstance(value, str):
        return value.strip() or None
    return value if isinstance(value, int | float) else None


def header_number(header: AnyHeader, keyword: str) -> float | None:
    """The value of a card as a finite number, also where it was written as text; else None.

    Parameters
    ----------
    header : astropy.io.fits.Header
    keyword : str
    """
    value = header_value(header, keyword)
    try:
        number = math.nan if value is None or isinstance(value, bool) else float(value)
    except ValueError:
        return None
    return number if math.isfinite(number) else None


def _verify_error() -> type[Exception]:
    """An `except` clause calls this only after a fault, so reading a light header never imports astropy."""
    from astropy.io import fits

    return fits.VerifyError


def _read_broken(card: fits.Card) -> tuple[Any, str]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            card.verify("silentfix+ignore")
            return card.rawvalue, card.comment
        except (_verify_error(), ValueError):
            return None, ""


def _entries(header: AnyHeader, only: Container[str] | None = None) -> Iterator[Entry]:
    seen = set()
    for card in header.cards:
        if only is not None and card.rawkeyword not in only:
            continue
        try:
            value, comment = card.rawvalue, card.comment
        except _verify_error():
            value, comment = _read_broken(card)
        keyword = card.rawkeyword
        if keyword not in seen and not STORAGE_KEYWORD.fullmatch(keyword):
            yield keyword, value if isinstance(value, str | int | float) else "", comment
        if keyword not in COMMENTARY:
            seen.add(keyword)


def card_images(keyword: str, value: CardValue, comment: str = "") -> list[str]:
    """One card as lines of 80 characters."""
    keyword, comment = _printable(keyword).strip().upper(), _printable(comment)
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        value = str(value)
    if TEXT_KEYWORD.fullmatch(keyword):
        value = str(value)
    if keyword in COMMENTARY:
        return commentary_images(keyword, _printable(str(value)))
    if not _suits(keyword, value):
        return commentary_images("COMMENT", _printable(f"{keyword} = {value}"))
    start = f"{keyword:8}= " if STANDARD_KEYWORD.fullmatch(keyword) else f"HIERARCH {keyword} = "
    if isinstance(value, str):
        lines = _string_lines(start, _printable(value))
    else:
        lines = [start + (("T" if value else "F") if isinstance(value, bool) else repr(value).upper()).rjust(20)]
    if comment and len(lines[-1]) < CARD_LENGTH - 3:
        lines[-1] = f"{lines[-1]:30} / {comment}"[:CARD_LENGTH]
    return [line.ljust(CARD_LENGTH) for line in lines]


def _suits(keyword: str, value: CardValue) -> bool:
    """Whether the standard allows this keyword, and this value for it."""
    if "=" in keyword or len(keyword) > 44:  # leaves room for any float after HIERARCH
        return False
    if NUMBER_KEYWORD.fullmatch(keyword):
        return not isinstance(value, str | bool) and (value != 0 or not keyword.startswith("CDELT"))
    if keyword.startswith("DATE") and STANDARD_KEYWORD.fullmatch(keyword):
        try:
            return bool(DATE_VALUE.fullmatch(str(value)) and datetime.fromisoformat(str(value)))
        except ValueError:
            return False
    return isinstance(value, str) or len(repr(value)) <= 24


def _string_lines(start: str, text: str) -> list[str]:
    # Astropy would end the string at a quote before a slash, and lose the rest.
    quoted = re.sub(r"(' *)/", r"\1\\x2f", text).replace("'", "''")
    whole = f"{start}'{quoted:8}'" if text else f"{start}''"
    if len(whole) <= CARD_LENGTH:
        return [whole]
    lines = []
    while quoted:
        piece = quoted[: CARD_LENGTH - len(start) - 3]
        piece = piece[: len(piece) - piece.count("'") % 2]  # a doubled quote stays on one card
        lines.append(f"{start}'{piece}&'")
        start, quoted = "CONTINUE  ", quoted[len(piece) :]
    return [*lines, "CONTINUE  ''"]


def _printable(text: str) -> str:
    return re.sub(r"[^ -~]", lambda match: match[0].encode("unicode_escape").decode(), text)
