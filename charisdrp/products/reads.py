"""The raw images of one exposure."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from ..files.cards import Cards, card_number
from .astrometry import SECONDS_PER_DAY
from .display import summary
from .frame import Frame

if TYPE_CHECKING:
    from astropy.io import fits


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Reads:
    """The raw images of one exposure, in the order taken.

    Attributes
    ----------
    frame : Frame
        The exposure.
    images : sequence of ndarray, each (rows, columns)
        In counts, with the bias. They may load on access. NaN marks a pixel without a value.
    cards : Cards
        The header that the ramp and the cube inherit. Time and angles are those of the middle of all `images`.
    headers : sequence of astropy.io.fits.Header
        Of each image's HDU; empty where the images did not come from HDUs of their own.
    """

    frame: Frame
    images: Sequence[NDArray[Any]]
    cards: Cards = field(default_factory=dict)
    headers: Sequence[fits.Header] = ()

    def __repr__(self) -> str:
        return summary(self, [self.frame.name, self.frame.target, f"{len(self.images)} reads"])

    def cards_between(self, first_read: int, last_read: int) -> Cards:
        """The cards for a ramp that uses only some of the reads.

        Parameters
        ----------
        first_read, last_read : int
            The first and the last of `images` that are used, counted from 1.

        Returns
        -------
        Cards
            `cards` with FIRSTRD and LASTRD, and with the time, PARANG and WCS of the moment halfway between the two.
        """
        instrument, mjd = self.frame.instrument, card_number(self.cards, "MJD")
        later_seconds = (first_read + last_read - 1 - len(self.images)) / 2 * instrument.detector.seconds_per_read
        moved = instrument.cards_at(self.frame, mjd + later_seconds / SECONDS_PER_DAY) if mjd and later_seconds else {}
        return {
            **self.cards,
            **moved,
            "FIRSTRD": (first_read, "First read used, counted from 1"),
            "LASTRD": (last_read, "Last read used"),
        }
