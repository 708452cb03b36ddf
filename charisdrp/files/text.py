"""Users' text: read however an editor saved it, and shown without steering the terminal."""

import codecs
import logging
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from ..errors import InputError

# UTF-32 first: its little-endian mark starts with that of UTF-16.
MARKED_ENCODINGS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]")
END_OF_FILE_MARK = "\x1a"
MAX_LISTED = 8

log = logging.getLogger(__name__)


def read_text(path: Path, max_bytes: int) -> str:
    """The text of a user's file, with `\\n` for every line ending and no byte-order mark."""
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(path, f"cannot be read: {error.strerror}") from error
    if len(data) > max_bytes:
        raise InputError(path, f"is larger than the limit of {max_bytes // 1024} KiB")
    text = _decode(data, path)
    if "\0" in text:
        raise InputError(path, "is not a text file")
    return re.sub(r"\r\n?", "\n", text.lstrip("\ufeff").rstrip(END_OF_FILE_MARK))


def _decode(data: bytes, path: Path) -> str:
    encoding = next((name for mark, name in MARKED_ENCODINGS.items() if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding or b"\0" in data:
            raise InputError(path, "is not a text file, or is cut off") from error
    # Code pages cannot be told apart, but they agree on ASCII, and so on all but paths and prose.
    for number, line in enumerate(data.splitlines(), 1):
        if not line.partition(b"#")[0].isascii():
            log.warning("%s:%d: is not UTF-8 and was read as Windows-1252; save it as UTF-8 to be sure", path, number)
            break
    return data.decode("cp1252", errors="replace")


def printable(text: str) -> str:
    """`text` with its control characters, other than newline and tab, spelt out."""
    return CONTROL_CHARACTER.sub(lambda match: ascii(match[0])[1:-1], text)


def suggest(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown `word`: the nearest choice, or else all of them."""
    from difflib import get_close_matches

    by_folded = {choice.casefold(): choice for choice in choices}
    if close := get_close_matches(word.casefold()[:100], by_folded, n=1):
        return f"did you mean {by_folded[close[0]]!r}?"
    return f"choose from {', '.join(sorted(by_folded.values()))}" if by_folded else "there is none to choose from"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def listed(names: Sequence[str]) -> str:
    """The first few of `names`, and how many more there are."""
    rest = [f"and {len(names) - MAX_LISTED} more"] if len(names) > MAX_LISTED else []
    return ", ".join([*names[:MAX_LISTED], *rest])
