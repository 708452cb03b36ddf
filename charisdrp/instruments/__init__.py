"""The built-in instruments."""

from ..hookspecs import hookimpl
from ..products.instrument import Instrument
from .charis.instrument import CHARIS, MINI

__all__ = ["CHARIS", "MINI"]


@hookimpl
def charisdrp_instruments() -> list[Instrument]:
    return [CHARIS, MINI]
