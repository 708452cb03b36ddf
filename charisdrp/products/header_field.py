"""How products hold a header: astropy's for whoever asks, and light for as long as nobody does."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

from ..files.light_header import AnyHeader, LightHeader, full_header

if TYPE_CHECKING:
    from astropy.io import fits

Product = TypeVar("Product")
Answer = TypeVar("Answer")


class HeaderField:
    """A required field of a dataclass, which takes either form of a header and gives astropy's."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, product: object, owner: type | None = None) -> fits.Header:
        if product is None:
            raise AttributeError(self._name)  # tells `dataclass` that there is no default
        return full_header(vars(product)[self._name])

    def __set__(self, product: object, header: Any) -> None:  # type checkers may take this for the field's type
        vars(product)[self._name] = header


def held_header(product: object) -> AnyHeader:
    """The raw header of a frame, a cube or a ramp's file, in the form that it was given."""
    held = vars(product)
    return held["header"] if "header" in held else held["raw_header"]


def call_with_header(function: Callable[..., Answer], *arguments: object) -> Answer:
    """Our own functions can read a light header among the `arguments`; a plugin's are promised astropy's."""
    if str(getattr(function, "__module__", "")).startswith("charisdrp."):
        return function(*arguments)
    return function(*(each.full() if isinstance(each, LightHeader) else each for each in arguments))


def light_replace(product: Product, /, **changes: Any) -> Product:
    """As `dataclasses.replace`, which would ask for the product's header and so import astropy."""
    light = {name: held for name, held in getattr(product, "__dict__", {}).items() if isinstance(held, LightHeader)}
    return replace(product, **light | changes)  # type: ignore[type-var]
