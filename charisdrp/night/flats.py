"""Chooses a frame's flat, and compares the flats of one night."""

from collections.abc import Collection, Iterable, Iterator, Mapping

import numpy as np

from ..native.arrays import Float64
from .matching import Timeline
from .survey import FrameSummary, InputFile

NIGHT_DAYS = 16 / 24
"""From the flats of an afternoon to those of the next morning."""
AGREEMENT_PX = 0.2
"""A fifth of a spot's width; flats of one laser repeat to a few hundredths."""


class Flats:
    """The usable flats of one instrument and optics. `suspect` are those whose calibration is in doubt."""

    def __init__(self, flats: Iterable[FrameSummary], suspect: Collection[InputFile]) -> None:
        self._flats, self._suspect = list(flats), suspect
        self._all = Timeline((flat,) for flat in self._flats)
        self._shortlists: dict[InputFile, tuple[Timeline, str]] = {}

    def choose(self, frame: FrameSummary) -> tuple[FrameSummary, str]:
        """The flat, and why. The nearest flat tells the night; of that night's best, the nearest is taken."""
        (nearest,), why = self._all.nearest(frame)
        if nearest.file not in self._shortlists:
            self._shortlists[nearest.file] = self._shortlist(nearest)
        shortlist, merit = self._shortlists[nearest.file]
        if not merit:
            return nearest, why
        (flat,), why = shortlist.nearest(frame)
        return flat, f"{merit}, {why}"

    def _shortlist(self, nearest: FrameSummary) -> tuple[Timeline, str]:
        """The best flats of its night, and what sets them apart from the rest, if anything does."""
        flats, merits = [flat for flat in self._flats if _same_night(flat, nearest)], []
        if 0 < len(good := [flat for flat in flats if flat.file not in self._suspect]) < len(flats):
            flats, merits = good, ["not suspect"]
        if 0 < len(usual := [flat for flat in flats if flat.has_usual_laser]) < len(flats):
            flats, merits = usual, [*merits, "the usual laser"]
        return Timeline((flat,) for flat in flats), ", ".join(merits)


def disagreements(offsets_px: Mapping[FrameSummary, Float64]) -> Iterator[tuple[FrameSummary, str]]:
    """Each flat that differs from an earlier one of its night, with a remark.

    `offsets_px` holds for each flat, in order of time, how far it moves the spots of some lenslets: (x or y, lenslets).
    """
    flats = list(offsets_px)
    for index, flat in enumerate(flats):
        distances_px = {
            other: np.hypot(*(offsets_px[flat] - offsets_px[other])).max()
            for other in flats[:index]
            if (other.instrument, other.optics) == (flat.instrument, flat.optics) and _same_night(flat, other)
        }
        if (distance_px := max(distances_px.values(), default=0)) > AGREEMENT_PX:
            other = max(distances_px, key=distances_px.__getitem__)
            cause = "the instrument has moved" if flat.lasers_nm == other.lasers_nm else "a laser may be mislabelled"
            yield (
                flat,
                f"{flat.file.path}: disagrees with {other.file.path.name}, a {flat.optics} flat of the same night, "
                f"by up to {distance_px:.2f} pixel; {cause}",
            )


def _same_night(one: FrameSummary, other: FrameSummary) -> bool:
    """Flats without a time count as one night."""
    return abs((one.mjd or 0) - (other.mjd or 0)) <= NIGHT_DAYS
