"""The raw images of one exposure."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from astropy.io import fits
from numpy.typing import NDArray

from ..files.cards import Cards, card_number
from .astrometry import SECONDS_PER_DAY
from .frame import Frame


@dataclass(frozen=True, kw_only=True, eq=False)
class Reads:
    """The images of a raw file in the order taken, in counts."""

    frame: Frame
    images: Sequence[NDArray[Any]]
    """Each (rows, columns); they may load on access."""
    cards: Cards = field(default_factory=dict)
    """Their time and angles are those of the middle of all `images`."""
    headers: Sequence[fits.Header] = ()
    """The header of each image's HDU; empty where the images did not come from HDUs of their own."""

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
