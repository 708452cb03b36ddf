"""Finds the star by its satellite spots."""

import logging
import math
from typing import Literal, get_args

from pydantic import Field

from ...algorithms.registration.spot_search import Astrogrid
from ...algorithms.registration.spots import measure_spots
from ...engine.primitive import Primitive
from ...files.cards import Cards, card_number, card_text
from ...native.arrays import Complex
from ...products import spot_cards
from ...products.cube import Cube
from ...products.header_field import light_replace
from .cubes import frame_name, has_two_beams, require_common_wavelengths

Pattern = Literal["XYdiag", "XYgrid", "XYdiag0", "XYgrid0", "XY", "Xdiag", "Xgrid", "Ydiag", "Ygrid", "X", "Y"]
PATTERNS = {name.lower(): name for name in get_args(Pattern)}
USUAL_SEPARATIONS_BEAMS = (16.0, 11.0, 30.5, 21.6, 7.8)
"""Cover the labels in use (15.5, 15.9; 10.3, 11, 11.2; 30, 31), and the same nearer by root 2."""
MAS_PER_RADIAN = math.degrees(3.6e6)

log = logging.getLogger(__name__)


class MeasureSatelliteSpots(Primitive):
    """Measure the astrogrid's spots and the star in every slice, and record them as pyKLIP expects.

    Where the header does not give the astrogrid, the usual ones are searched for. The card SATSPOTS tells the
    outcome: found, missing, off, unknown (no grid is given and none shows), or skipped (sky, lamp or two beams).
    """

    pattern: Pattern | None = Field(None, description="The astrogrid's pattern, in place of the card X_GRDST")
    separation: float | None = Field(
        None, ge=2, le=100, description="Distance of the spots from the star in lambda/D, in place of X_GRDSEP"
    )
    aperture_m: float = Field(7.92, ge=1, le=50, description="Diameter D of the telescope's pupil")
    lenslet_mas: float = Field(16.15, ge=1, le=100, description="Pitch of the lenslets on the sky")

    def run(self, cube: Cube) -> Cube:
        stated = (self.pattern or card_text(cube.cards, "X_GRDST")).lower()
        if card_text(cube.cards, "FRAMETYP") in ("sky", "lamp") or has_two_beams(cube):
            return self._record(cube, "skipped", {})
        if stated == "off":
            return self._record(cube, "off", {})
        pattern = PATTERNS.get(stated)
        switched_on = pattern is not None or stated == "on"
        if not switched_on and ("X_GRDST" not in cube.cards or "WAVELENGTH" in cube.extensions):
            return self._record(cube, "unknown", {})

        require_common_wavelengths(cube)
        beam_lenslets = cube.wavelengths_nm * 1e-9 / self.aperture_m * MAS_PER_RADIAN / self.lenslet_mas
        label_beams = self.separation or max(card_number(cube.cards, "X_GRDSEP") or 0, 0)
        grids = _possible_grids(pattern, label_beams, switched_on=switched_on)
        spots = measure_spots(cube.flux, cube.ivar, beam_lenslets, grids)
        if spots is None:
            if switched_on:
                log.warning("%s: the astrogrid is on, but the cube shows no satellite spots", frame_name(cube))
            return self._record(cube, "missing" if switched_on else "unknown", {})
        arms = (spots.positions - spots.positions.mean(axis=1, keepdims=True)) / beam_lenslets[:, None]
        separation_beams = round(float(abs(arms).mean()), 2)
        cards: Cards = {
            "X_GRDSEP": (label_beams or separation_beams, "Astrogrid separation (lambda/D)"),
            "SATSEP": (separation_beams, "Satellite spots: measured separation (lambda/D)"),
            **_pattern_card(pattern, arms[0]),
            **spot_cards.position_cards(spots.positions),
            **spot_cards.peak_cards(spots.peaks),
        }
        return self._record(cube, "found", cards)

    @staticmethod
    def _record(cube: Cube, outcome: str, cards: Cards) -> Cube:
        status = (outcome, "Satellite spots: found/missing/off/unknown")
        return light_replace(cube, cards={**spot_cards.without_spots(cube.cards), "SATSPOTS": status, **cards})


def _possible_grids(pattern: str | None, label_beams: float, *, switched_on: bool) -> list[Astrogrid]:
    """What the header says, and then what it may have failed to say. Four spots go first, since they hold two."""
    counts = (4, 2) if pattern is None else (4,) if pattern.startswith("XY") else (2,)
    along_mirror_axes = pattern in (None, "XY", "X", "Y")
    labelled = [label_beams, label_beams / math.sqrt(2)][: 1 + along_mirror_axes] if label_beams else []
    return [
        Astrogrid(spots=count, separation_beams=beams, guessed=not (switched_on and beams in labelled))
        for count in counts
        for beams in (*labelled, *USUAL_SEPARATIONS_BEAMS)
    ]


def _pattern_card(pattern: str | None, arms: Complex) -> Cards:
    """pyKLIP counts the spots by X_GRDST: two for exactly X, Y, Xdiag and Ydiag, and four for anything else."""
    if len(arms) == 2:
        nearer_to_x = abs(arms[0].real) > abs(arms[0].imag)
        pattern = pattern.replace("grid", "diag") if pattern else "Ydiag" if nearer_to_x else "Xdiag"
    return {"X_GRDST": (pattern, "Astrogrid pattern")} if pattern else {}
