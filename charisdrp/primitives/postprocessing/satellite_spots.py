"""Finds the star by its satellite spots."""

import logging
import math
from dataclasses import replace
from typing import Literal

from pydantic import Field

from ...algorithms.registration.spot_search import Astrogrid
from ...algorithms.registration.spots import measure_spots
from ...engine.primitive import Primitive
from ...files.cards import Cards, card_number, card_text
from ...products import spot_cards
from ...products.cube import Cube
from .cubes import frame_name, require_common_wavelengths

SPOTS_BY_PATTERN = {"XYdiag": 4, "XY": 4, "X": 2, "Y": 2, "Xdiag": 2, "Ydiag": 2}
MAS_PER_RADIAN = math.degrees(3.6e6)

log = logging.getLogger(__name__)


class MeasureSatelliteSpots(Primitive):
    """Measure the astrogrid's spots and the star in every slice, and record them as pyKLIP expects.

    The card SATSPOTS tells the outcome: found, missing, off, or unknown when the header does not give the astrogrid.
    """

    pattern: Literal["XYdiag", "XY", "X", "Y", "Xdiag", "Ydiag"] | None = Field(
        None, description="The astrogrid's pattern, in place of the card X_GRDST"
    )
    separation: float | None = Field(
        None, ge=2, le=100, description="Distance of the spots from the star in lambda/D, in place of X_GRDSEP"
    )
    aperture_m: float = Field(7.92, ge=1, le=50, description="Diameter D of the telescope's pupil")
    lenslet_mas: float = Field(16.15, ge=1, le=100, description="Pitch of the lenslets on the sky")

    def run(self, cube: Cube) -> Cube:
        stated = self.pattern or card_text(cube.cards, "X_GRDST")
        pattern = next((name for name in SPOTS_BY_PATTERN if name.lower() == stated.lower()), None)
        separation = self.separation or card_number(cube.cards, "X_GRDSEP")
        if stated.lower() == "off":
            log.info("%s: the astrogrid is off, so no satellite spots are measured", frame_name(cube))
            return self._record(cube, "off", {})
        if pattern is None or separation is None or separation <= 0:
            log.info("%s: X_GRDST and X_GRDSEP give no astrogrid, so no satellite spots are measured", frame_name(cube))
            return self._record(cube, "unknown", {})

        require_common_wavelengths(cube)
        beam_lenslets = cube.wavelengths_nm * 1e-9 / self.aperture_m * MAS_PER_RADIAN / self.lenslet_mas
        grid = Astrogrid(spots=SPOTS_BY_PATTERN[pattern], separation_beams=separation)
        spots = measure_spots(cube.flux, cube.ivar, beam_lenslets, grid)
        if spots is None:
            log.warning("%s: the astrogrid is on, but the cube shows no satellite spots", frame_name(cube))
            return self._record(cube, "missing", {})
        cards: Cards = {
            # pyKLIP counts the spots by this card, in exactly this spelling.
            "X_GRDST": (pattern, "Astrogrid pattern"),
            "X_GRDSEP": (separation, "Astrogrid separation (lambda/D)"),
            **spot_cards.position_cards(spots.positions),
            **spot_cards.peak_cards(spots.peaks),
        }
        return self._record(cube, "found", cards)

    @staticmethod
    def _record(cube: Cube, outcome: str, cards: Cards) -> Cube:
        status = (outcome, "Satellite spots: found/missing/off/unknown")
        return replace(cube, cards={**spot_cards.without_spots(cube.cards), "SATSPOTS": status, **cards})
