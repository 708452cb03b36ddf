"""Header cards, as products carry them."""

from collections.abc import Mapping
from typing import TypeAlias

CardValue: TypeAlias = str | bool | int | float
Cards: TypeAlias = Mapping[str, tuple[CardValue, str]]
"""Keyword to (value, comment). Merge with `{**old, "KEY": (value, "comment")}`."""

UNAVAILABLE = "unavailable"
"""The value of a card that the raw file gives no ground for, as charis-dep's users know it."""


def card_number(cards: Cards, keyword: str) -> float | None:
    """The card's value, or None where it is missing or no number."""
    value = cards[keyword][0] if keyword in cards else None
    return None if value is None or isinstance(value, str | bool) else float(value)


def card_text(cards: Cards, keyword: str) -> str:
    """The card's value as stripped text; empty where it is missing or unavailable."""
    text = str(cards[keyword][0]).strip() if keyword in cards else ""
    return "" if text == UNAVAILABLE else text


def card_is_true(cards: Cards, keyword: str) -> bool:
    return keyword in cards and cards[keyword][0] is True
