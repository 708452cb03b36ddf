"""The simulator's settings and cards from the `KEY=VALUE` of the command line."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any, TypeVar

from pydantic import ValidationError

from ..errors import CharisdrpError
from ..files.cards import CardValue
from ..files.text import suggest
from .raw_header import CardChanges
from .settings import Conditions, Electronics, Settings
from .star import Companion, Star

GROUPS: dict[str, type[Settings]] = {
    "star": Star,
    "companion": Companion,
    "conditions": Conditions,
    "electronics": Electronics,
}
Group = TypeVar("Group", bound=Settings)


def parse_assignments(assignments: Iterable[str]) -> tuple[Star, Conditions, Electronics]:
    """A pair is written `x,y`, with or without brackets."""
    known = [f"{group}.{key}" for group, model in GROUPS.items() for key in model.model_fields if key not in GROUPS]
    values: dict[type[Settings], dict[str, Any]] = {model: {} for model in GROUPS.values()}
    for assignment in assignments:
        name, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals:
            raise CharisdrpError(f"--set {assignment}: should have the form GROUP.KEY=VALUE")
        if name not in known:
            raise CharisdrpError(f"--set {assignment}: there is no such setting; {suggest(name, known)}")
        group, key = name.split(".")
        values[GROUPS[group]][key] = text.strip("[]()").split(",") if "," in text else text
    if values[Companion]:
        values[Star]["companion"] = _checked(Companion, values[Companion])
    return (
        _checked(Star, values[Star]),
        _checked(Conditions, values[Conditions]),
        _checked(Electronics, values[Electronics]),
    )


def parse_cards(assignments: Iterable[str]) -> CardChanges:
    """A value is a number where it reads as one, else text; an empty one leaves the card out."""
    cards = {}
    for assignment in assignments:
        keyword, equals, text = (part.strip() for part in assignment.partition("="))
        if not (keyword and equals):
            raise CharisdrpError(f"--card {assignment}: should have the form KEYWORD=VALUE")
        cards[keyword] = _card_value(text) if text else None
    return cards


def _card_value(text: str) -> CardValue:
    for number in (int, float):
        with suppress(ValueError):
            return number(text)
    return text


def _checked(model: type[Group], values: dict[str, Any]) -> Group:
    try:
        return model.model_validate(values)
    except ValidationError as error:
        faults = (f"--set {model.__name__.lower()}.{fault['loc'][0]}: {fault['msg']}" for fault in error.errors())
        raise CharisdrpError("\n".join(faults)) from None
