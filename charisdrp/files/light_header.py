"""A header that can be read without astropy, whose import takes longer than a quick reduction."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias, overload

from .cards import CardValue
from .header_parsing import NUMBER, mended_images, parsed_value

if TYPE_CHECKING:
    from astropy.io import fits

AnyHeader: TypeAlias = "fits.Header | LightHeader"

COMMENTARY = ("COMMENT", "HISTORY", "")

# As in astropy, a string ends at the first quote that only a comment follows.
_FIELD = re.compile(rf" *(?:('.+?'|'')|([+-]?\d+)|({NUMBER})|(T|F))? *(?:/ *(.*))?")


class LightCard(NamedTuple):
    """Under the names that astropy's cards have."""

    rawkeyword: str
    rawvalue: CardValue | None
    comment: str


class LightHeader:
    """The part of astropy's `Header` that our own code reads, from a header's text. Broken cards are mended.

    Users and plugins get `full()` instead. They may change that, so once it exists, it answers for this one.
    """

    def __init__(self, text: str = "") -> None:
        self._images = mended_images(text)
        self._full: fits.Header | None = None

    def full(self) -> fits.Header:
        """Always the same object. All its values can be read, and it can be written as valid FITS."""
        if self._full is None:
            from astropy.io import fits

            self._full = fits.Header.fromstring("".join(self._images))
        return self._full

    @property
    def cards(self) -> Sequence[LightCard | fits.Card]:
        return self._cards if self._full is None else self._full.cards

    def __len__(self) -> int:
        return len(self.cards)

    def __contains__(self, keyword: str) -> bool:
        return _normalised(keyword) in self._values if self._full is None else keyword in self._full

    def __getitem__(self, keyword: str) -> Any:
        if self._full is None and _normalised(keyword) not in COMMENTARY:
            return self._values[_normalised(keyword)]
        return self.full()[keyword]

    @cached_property
    def _cards(self) -> list[LightCard]:
        groups: list[list[str]] = []
        for image in self._images:
            if image.startswith("CONTINUE"):
                groups[-1].append(image)
            else:
                groups.append([image])
        return [_card(*images) for images in groups]

    @cached_property
    def _values(self) -> dict[str, CardValue | None]:
        return {_normalised(card.rawkeyword): card.rawvalue for card in reversed(self._cards)}


def full_header(header: AnyHeader) -> fits.Header:
    return header.full() if isinstance(header, LightHeader) else header


class LazyHeaders(Sequence["fits.Header"]):
    """Astropy's headers, parsed when first asked for. Most reads' never are."""

    def __init__(self, texts: Sequence[str]) -> None:
        self._texts = texts
        self._parsed: dict[str, fits.Header] = {}

    def __len__(self) -> int:
        return len(self._texts)

    @overload
    def __getitem__(self, index: int) -> fits.Header: ...
    @overload
    def __getitem__(self, index: slice) -> list[fits.Header]: ...
    def __getitem__(self, index: int | slice) -> fits.Header | list[fits.Header]:
        if isinstance(index, slice):
            return [self[each] for each in range(len(self))[index]]
        if (text := self._texts[index]) not in self._parsed:
            self._parsed[text] = LightHeader(text).full()
        return self._parsed[text]


def _normalised(keyword: str) -> str:
    return keyword.strip().upper().removeprefix("HIERARCH ").strip()


def _card(first: str, *continuations: str) -> LightCard:
    if (keyword := first[:8].rstrip()) in COMMENTARY:
        return LightCard(keyword, first[8:].rstrip(), "")
    keyword, _, field = first.partition("=")
    if continuations:
        pieces = [_parts(piece) for piece in (field, *(image[8:] for image in continuations))]
        text = "".join(piece[0][1:-1].rstrip().removesuffix("&") for piece in pieces)
        field = f"'{text}' / {' '.join(piece[-1] for piece in pieces if piece[-1])}"
    *value, comment = _parts(field)
    return LightCard(keyword.removeprefix("HIERARCH ").strip(), parsed_value(*value), comment)


def _parts(field: str) -> tuple[str, ...]:
    """The text of a string, an integer, another number, a logical and the comment; empty where there is none."""
    match = _FIELD.fullmatch(field.rstrip())
    assert match, "mending leaves no other card"
    return match.groups("")
