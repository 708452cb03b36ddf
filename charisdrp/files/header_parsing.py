"""FITS headers as they really come: cards that break the standard are mended, and keep their text."""

import re
from typing import BinaryIO

from .cards import CardValue
from .limits import MAX_HEADER_BYTES

BLOCK_BYTES = 2880
CARD_BYTES = 80

_PRINTABLE = bytes(code if 32 <= code < 127 else ord(" " if code in b"\0\t\r\n" else "?") for code in range(256))
_END = re.compile(r"(?:.{80})*?(?=END {5})")
_STRING = r"'(?:[^']|'')*'"
NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[ED][+-]?\d{1,2})?"
_COMMENT = r" *(?:/.*)?"
_KEYWORD = r"(?=.{8}= )[A-Z0-9_-]+ *"
_LONG_KEYWORD = r"HIERARCH +(?!(?i:COMMENT|HISTORY|CONTINUE|END) *=|(?i:HIERARCH) )[^= ][^=]*"
_SOUND_CARD = re.compile(
    rf"(?:{_KEYWORD}= |{_LONG_KEYWORD}=) *(?:{_STRING}|{NUMBER}|T|F)?{_COMMENT}|(?:COMMENT |HISTORY | {{8}}).*"
)
_SOUND_CONTINUATION = re.compile(rf"CONTINUE  +{_STRING}{_COMMENT}")
_CONTINUED = re.compile(rf"(?:[^'=]+=|CONTINUE) *'(?:[^']|'')*& *'{_COMMENT}")
_SHORT_CARD = re.compile(rf"({_KEYWORD})= +(?:({_STRING})|([+-]?\d+)|({NUMBER})|(T|F))?{_COMMENT}")
_LOOSE_CARD = re.compile(r" *(?:HIERARCH +)?([\w.-][\w. -]*?) *= *(?:'(.*?)(?:' *(?:/(.*))?)?|([^/]*)(?:/(.*))?)", re.I)


def read_header_text(stream: BinaryIO, start: bytes) -> str:
    """The cards before END, as printable ASCII, of the header whose first block is `start`.

    Raises EOFError if the stream ends first, and ValueError if no END comes in time.
    """
    parts: list[str] = []
    block = start
    while len(parts) * BLOCK_BYTES < MAX_HEADER_BYTES:
        if len(block) < BLOCK_BYTES:
            raise EOFError
        text = block.translate(_PRINTABLE).decode()
        if last := _END.match(text):
            return "".join([*parts, last[0]])
        parts.append(text)
        block = stream.read(BLOCK_BYTES)
    raise ValueError(f"a header does not end within the limit of {MAX_HEADER_BYTES} bytes")


def mended_images(text: str) -> list[str]:
    """The lines of a header, each of which keeps to the standard."""
    images: list[str] = []
    for start in range(0, len(text), CARD_BYTES):
        image = text[start : start + CARD_BYTES]
        if image.startswith("CONTINUE"):
            sound = images and _SOUND_CONTINUATION.fullmatch(image) and _CONTINUED.fullmatch(images[-1][-CARD_BYTES:])
            images += [image] if sound else _as_comment(image)
        else:
            # Astropy takes ten times as long to check a card as this pattern does.
            images += [image] if _SOUND_CARD.fullmatch(image) else _mend(image)
    return images


def short_values(text: str) -> dict[str, CardValue | None]:
    """The values that a mended header has for keywords of up to 8 letters: enough to find the data, and quick.

    Of a long string, only the first card is read.
    """
    values: dict[str, CardValue | None] = {}
    for start in range(0, len(text), CARD_BYTES):
        image = text[start : start + CARD_BYTES]
        card = _SHORT_CARD.fullmatch(image)
        if card or (not _SOUND_CARD.fullmatch(image) and (card := _SHORT_CARD.fullmatch(_mend(image)[0]))):
            values.setdefault(card[1].rstrip(), parsed_value(*card.groups()[1:]))
    return values


def parsed_value(string: str | None, integer: str | None, number: str | None, logical: str | None) -> CardValue | None:
    """From the text of a value, which is given as one of these."""
    if string:
        return string[1:-1].replace("''", "'").rstrip()
    if integer:
        return int(integer)
    if number:
        return float(number.replace("D", "E"))
    return logical == "T" if logical else None


def commentary_images(keyword: str, text: str) -> list[str]:
    return [f"{keyword:8}{text[start : start + 72]:72}" for start in range(0, max(len(text), 1), 72)]


def _as_comment(image: str) -> list[str]:
    return commentary_images("COMMENT", image.strip())


def _mend(image: str) -> list[str]:
    parts = _LOOSE_CARD.fullmatch(image.rstrip())
    if not parts or parts[1].upper() in ("COMMENT", "HISTORY", "CONTINUE", "HIERARCH", "END"):
        return _as_comment(image)
    keyword, quoted, bare = parts[1].upper(), parts[2], (parts[4] or "").strip()
    if quoted is None and re.fullmatch(f"{NUMBER}|T|F|", bare.upper()):
        value = f"{bare.upper():>20}"
    else:
        text = (bare if quoted is None else quoted.replace("''", "'")).rstrip()
        value = "'{:<8}'".format(text.replace("'", "''"))
    start = f"{keyword:<8}= " if re.fullmatch(r"[\w-]{1,8}", keyword) else f"HIERARCH {keyword} = "
    if len(start + value) > CARD_BYTES:
        return _as_comment(image)
    comment = (parts[3] or parts[5] or "").strip()
    return [f"{start}{value}{f' / {comment}' if comment else ''}".ljust(CARD_BYTES)[:CARD_BYTES]]
