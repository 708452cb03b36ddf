"""The built-in instruments."""

from ..data.instrument import Instrument
from ..hookspecs import hookimpl
from .charis import CHARIS, MINI

__all__ = ["CHARIS", "MINI"]


@hookimpl
def charisdrp_instruments() -> list[Instrument]:
    return [CHARIS, MINI]
