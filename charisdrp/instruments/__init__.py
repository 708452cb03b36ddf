"""The built-in instruments and their further modes."""

from ..hookspecs import hookimpl
from ..products.instrument import Instrument, Mode
from .charis.instrument import CHARIS, MINI, ND

__all__ = ["CHARIS", "MINI"]


@hookimpl
def charisdrp_instruments() -> list[Instrument]:
    return [CHARIS, MINI]


@hookimpl
def charisdrp_modes(instrument: Instrument) -> list[Mode]:
    return [ND] if instrument.name == CHARIS.name else []
