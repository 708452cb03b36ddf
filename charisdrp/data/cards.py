"""Header cards, as products carry them."""

from collections.abc import Mapping
from typing import TypeAlias

CardValue: TypeAlias = str | bool | int | float
Cards: TypeAlias = Mapping[str, tuple[CardValue, str]]
"""Keyword to (value, comment). Merge with `{**old, "KEY": (value, "comment")}`."""
