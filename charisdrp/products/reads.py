"""The raw images of one exposure."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from astropy.io import fits
from numpy.typing import NDArray

from ..files.cards import Cards
from .frame import Frame


@dataclass(frozen=True, kw_only=True, eq=False)
class Reads:
    """The images of a raw file in the order taken, in counts."""

    frame: Frame
    images: Sequence[NDArray[Any]]
    """Each (rows, columns); they may load on access."""
    cards: Cards = field(default_factory=dict)
    headers: Sequence[fits.Header] = ()
    """The header of each image's HDU; empty where the images did not come from HDUs of their own."""
