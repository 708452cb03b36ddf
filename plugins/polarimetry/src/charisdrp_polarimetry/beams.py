"""The step that parts the two beams, and takes out their sky and their flat."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from charisdrp_highcontrast import combine_sky, subtract_sky
from pydantic import Field, PositiveFloat

from charisdrp import Cards, CharisdrpError, Cube, InputError, Primitive

from .cycles import Cycles
from .images import Images, ratio

log = logging.getLogger("charisdrp.polarimetry")

# As CHARIS DPP has them, for the 200 lenslets from end to end of the grid.
GRID_SPAN_LENSLETS = 200
OFFSET_LENSLETS = (31.758, 16.542)
FIELD_LENSLETS = (62.0, 128.0)  # 1.0 by 2.07 arcsec
FIELD_TILT_DEG = 26.9

MIN_FLAT = 0.5
"""Below it, a lenslet lies in the shadow of the field stop."""
MIN_LAMP_SIGNAL_TO_NOISE = 10
MAX_FLAT_ERROR = 0.02
"""A noisier flat would add more error than the beams have."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Beams:
    """How to take a cube apart. Whatever comes in twos is for the left beam, then the right one."""

    fields: np.ndarray
    """(2, rows, columns): true for the lenslets of the beam."""
    centres: np.ndarray
    """(2,): the nominal middle of each field, as x + iy."""
    flat: np.ndarray
    """(slices, rows, columns); 0 masks."""
    flat_variance: np.ndarray
    sky: Cube | None
    cards: Cards

    @property
    def moves(self) -> np.ndarray:
        """(2,): the whole lenslets, as x + iy, that bring both beams to the middle and within half of one together."""
        left, right = self.centres
        return np.round((right - left) / 2) - np.array([0, np.round(right - left)])

    def covers(self, places: np.ndarray) -> np.ndarray:
        """Which of these places x + iy on the grids of `part` lie in the field."""
        x, y = (np.rint(each).astype(int) for each in ((places - self.moves[0]).real, (places - self.moves[0]).imag))
        _, rows, columns = self.fields.shape
        return self.fields[0, y.clip(0, rows - 1), x.clip(0, columns - 1)]

    def part(self, cube: Cube) -> tuple[Images, Images]:
        """Each beam on a grid of its own, moved by `moves`."""
        variance, shared_variance = ratio(1, cube.ivar, cube.ivar > 0), np.float32(0)
        if self.sky is not None:
            if cube.frame and "SKYFILE" in cube.cards:
                raise InputError(cube.frame.path, "has had its sky subtracted already; leave the sky cubes out")
            rows, columns = np.indices(self.fields.shape[1:])
            cube = subtract_sky(cube, self.sky, abs(columns + 1j * rows - self.centres[:, None, None]).min(axis=0))
            shared_variance = np.maximum(ratio(1, cube.ivar, cube.ivar > 0) - variance, 0)
        gain = ratio(1, self.flat, (cube.ivar > 0) & (self.flat > 0))
        flux = cube.flux * gain
        planes = np.array([flux, variance * gain**2, (shared_variance + flux**2 * self.flat_variance) * gain**2])
        left, right = (
            Images(*np.roll(planes * field, (int(move.imag), int(move.real)), axis=(-2, -1)))
            for field, move in zip(self.fields, self.moves, strict=True)
        )
        return left, right


class PartBeams(Primitive):
    """Lay out the two beams, and make their flat from the `PDI flat` cubes and their sky from the sky cubes."""

    offset_lenslets: tuple[float, float] | None = Field(
        None, description="x and y of the right beam from the central lenslet; by default 31.758, 16.542"
    )
    field_lenslets: tuple[PositiveFloat, PositiveFloat] | None = Field(
        None, description="Width and length of each beam's field; by default 62, 128"
    )

    def run(self, cycles: Cycles) -> Beams:
        slices, rows, columns = cycles.shape
        scale = (columns - 1) / GRID_SPAN_LENSLETS
        offset = complex(*(self.offset_lenslets or np.multiply(OFFSET_LENSLETS, scale)))
        width, length = self.field_lenslets or np.multiply(FIELD_LENSLETS, scale)
        y, x = np.indices((rows, columns))
        middle, sides = complex(columns // 2, rows // 2), np.array([-1, 1])[:, None, None]
        place = x + 1j * y - middle
        in_field = (place - sides * offset) * np.exp(-1j * np.radians(FIELD_TILT_DEG))
        on_its_side = sides * (place * offset.conjugate()).real > 0
        fields = on_its_side & (abs(in_field.real) <= width / 2) & (abs(in_field.imag) <= length / 2)
        if offset.real <= 0 or not fields.any(axis=(1, 2)).all():
            raise CharisdrpError(f"the right beam must lie right of the centre, and on the {columns} x {rows} lenslets")

        flat, flat_variance, is_lit = _flat((cycles.cubes[index] for index in cycles.flat_indices), fields, slices)
        if not cycles.flat_indices:
            log.warning("%s: there is no 'PDI flat' cube, so the beams are not flattened", cycles.lead.name)
        elif not is_lit.all():
            log.warning("%s: the 'PDI flat' cubes are too faint to flatten %d slices", cycles.lead.name, sum(~is_lit))
        if not cycles.sky_indices:
            log.warning("%s: there is no sky cube, so I holds the sky's light", cycles.lead.name)
        # Masked outside the beams, so that the dark lenslets there have no say in the sky's level.
        skies = [cycles.cubes[index] for index in cycles.sky_indices]
        skies = [replace(sky, ivar=sky.ivar * fields.any(axis=0)) for sky in skies]
        return Beams(
            fields=fields,
            centres=middle + sides.ravel() * offset,
            flat=flat,
            flat_variance=flat_variance,
            sky=combine_sky(skies) if skies else None,
            cards={
                "NFLATS": (len(cycles.flat_indices) if is_lit.any() else 0, "Cubes in the flat of the beams"),
                "NSKY": (len(cycles.sky_indices), "Cubes in the sky that was subtracted"),
            },
        )


def _flat(lamps: Iterable[Cube], fields: np.ndarray, slices: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The flat, its variance, and which slices have one; the others get 1.

    Each beam is scaled to a median of 1 by itself, since the lamp's light arrives polarised.
    """
    total, weight = np.zeros((2, slices, *fields.shape[1:]), np.float32)
    for lamp in lamps:
        for index, (flux, ivar) in enumerate(zip(lamp.flux, lamp.ivar, strict=True)):
            beams = fields & (ivar > 0)
            if all(beam.any() and np.median((flux * ivar**0.5)[beam]) > MIN_LAMP_SIGNAL_TO_NOISE for beam in beams):
                for beam in beams:
                    level = np.median(flux[beam])
                    total[index, beam] += flux[beam] * ivar[beam] * level
                    weight[index, beam] += ivar[beam] * level**2
    is_lit = np.median(weight[:, fields.any(axis=0)], axis=1) > MAX_FLAT_ERROR**-2
    weight[~is_lit] = 0
    flat = ratio(total, weight, weight > 0)
    flat[~is_lit] = 1
    return flat * (flat >= MIN_FLAT), ratio(1, weight, weight > 0), is_lit
