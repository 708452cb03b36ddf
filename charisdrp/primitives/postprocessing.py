"""Steps that make a cube ready for post-processing."""

import logging
import math
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from ..arrays import Complex
from ..data import spot_cards
from ..data.cards import Cards, card_number, card_text
from ..data.cube import Cube
from ..engine.primitive import Primitive
from ..errors import CharisdrpError, InputError
from ..hookspecs import hookimpl
from ..postprocessing import translation
from ..postprocessing.spot_search import Astrogrid
from ..postprocessing.spots import measure_spots
from ..postprocessing.variance import masked_covariance, reciprocal

logger = logging.getLogger(__name__)

SPOTS_BY_PATTERN = {"XYdiag": 4, "XY": 4, "X": 2, "Y": 2, "Xdiag": 2, "Ydiag": 2}
MAS_PER_RADIAN = math.degrees(3.6e6)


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
            logger.info("%s: the astrogrid is off, so no satellite spots are measured", _name(cube))
            return self._record(cube, "off", {})
        if pattern is None or separation is None or separation <= 0:
            logger.info("%s: X_GRDST and X_GRDSEP give no astrogrid, so no satellite spots are measured", _name(cube))
            return self._record(cube, "unknown", {})

        _require_common_wavelengths(cube)
        beams = cube.wavelengths_nm * 1e-9 / self.aperture_m * MAS_PER_RADIAN / self.lenslet_mas
        grid = Astrogrid(spots=SPOTS_BY_PATTERN[pattern], separation=separation)
        spots = measure_spots(cube.flux, cube.ivar, beams, grid)
        if spots is None:
            logger.warning("%s: the astrogrid is on, but the cube shows no satellite spots", _name(cube))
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


class SubtractSky(Primitive):
    """Subtract a cube of blank sky that was extracted in the same way, and add its variance."""

    sky: Path = Field(description="The sky cube's file")
    scale: float = Field(1.0, gt=0, le=1000, description="Factor on the sky; cubes are rates, so not for exposure time")

    def run(self, cube: Cube) -> Cube:
        sky = Cube.open(self.sky)
        self._require_match(cube, sky)
        usable = (cube.ivar > 0) & (sky.ivar > 0)
        sky_variance = self.scale**2 * reciprocal(sky.ivar, usable)
        covariance = cube.covariance
        if covariance is not None:
            if sky.covariance is not None:
                added = self.scale**2 * sky.covariance
            else:
                added = sky_variance.transpose(1, 2, 0)[..., None] * np.eye(len(sky.flux), dtype=np.float32)
            covariance = masked_covariance(covariance + added, usable)
        field = _field(cube)
        cards: Cards = {
            "SKYFILE": (self.sky.name, "Sky cube subtracted"),
            "SKYSCALE": (self.scale, "Factor on the sky cube"),
        }
        return replace(
            cube,
            flux=np.where(field, cube.flux - self.scale * sky.flux, 0),
            ivar=reciprocal(reciprocal(cube.ivar, usable) + sky_variance, usable),
            flags=cube.flags | sky.flags * field,
            covariance=covariance,
            cards={**cube.cards, **cards},
        )

    def _require_match(self, cube: Cube, sky: Cube) -> None:
        if sky.flux.shape != cube.flux.shape or not np.allclose(sky.wavelengths_nm, cube.wavelengths_nm, rtol=1e-6):
            raise InputError(self.sky, f"has other slices or lenslets than the cube of {_name(cube)}")
        for keyword in ("FILTNAME", "CUBEMODE"):
            ours, theirs = card_text(cube.cards, keyword), card_text(sky.cards, keyword)
            if ours and theirs and ours.lower() != theirs.lower():
                raise InputError(self.sky, f"has {keyword} {theirs!r}, but the cube of {_name(cube)} has {ours!r}")
        if any(each.cards.get("CENTRED", (False,))[0] for each in (cube, sky)):
            raise InputError(self.sky, "must be subtracted lenslet by lenslet: neither cube may be centred yet")


class CentreStar(Primitive):
    """Move each slice so that the star lies on the central lenslet. Variance, flags, spots and WCS move along.

    The star is where `measure_satellite_spots` found it. A cube without spots stays as it is, with CENTRED false.
    """

    x: float | None = Field(None, description="The star's column, from 0, in place of the satellite spots")
    y: float | None = Field(None, description="The star's row, from 0")

    @model_validator(mode="after")
    def _both_or_neither(self) -> Self:
        if (self.x is None) != (self.y is None):
            raise ValueError("give both x and y, or neither")
        return self

    def run(self, cube: Cube) -> Cube:
        _require_common_wavelengths(cube)
        slices, rows, columns = cube.flux.shape
        spots = spot_cards.recorded_positions(cube.cards, slices)
        if self.x is not None and self.y is not None:
            stars = np.full(slices, complex(self.x, self.y))
        elif spots is not None:
            stars = spots.mean(axis=1)
        else:
            logger.warning("%s: no satellite spots are recorded, so the star is not centred", _name(cube))
            return replace(cube, cards={**cube.cards, "CENTRED": (False, "Star moved to the central lenslet?")})
        if not np.all((stars.real >= 0) & (stars.real < columns) & (stars.imag >= 0) & (stars.imag < rows)):
            raise CharisdrpError(f"the star to be centred lies outside the {columns} x {rows} lenslets")

        centre = complex(columns // 2, rows // 2)
        shifts = np.round(centre - stars, 6)  # so that whole shifts stay whole, and interpolate nothing
        shift = spot_cards.mid_band(shifts)
        cards = {
            **cube.cards,
            **({} if spots is None else spot_cards.position_cards(spots + shifts[:, None])),
            **spot_cards.star_cards(centre),
            "CENTRED": (True, "Star moved to the central lenslet?"),
            "CENT_DX": (shift.real, "Columns moved at mid-band"),
            "CENT_DY": (shift.imag, "Rows moved at mid-band"),
        }
        for keyword, distance in (("CRPIX1", shift.real), ("CRPIX2", shift.imag)):
            if (pixel := card_number(cards, keyword)) is not None:
                cards[keyword] = (pixel + distance, cards[keyword][1])
        extensions = {name: _moved_extension(image, (rows, columns), shift) for name, image in cube.extensions.items()}
        return replace(_moved(cube, shifts), cards=cards, extensions=extensions)


def _moved(cube: Cube, shifts: Complex) -> Cube:
    measured = cube.ivar > 0
    inside = ~translation.move_bits(np.broadcast_to(~_field(cube), cube.flux.shape), shifts, beyond=True)
    usable = ~translation.move_bits(~measured, shifts, beyond=True)
    covariance = cube.covariance
    if covariance is not None:
        covariance = masked_covariance(translation.move_covariance(covariance, shifts), usable)
    return replace(
        cube,
        flux=np.where(inside, translation.move_flux(cube.flux, shifts), 0),
        ivar=reciprocal(translation.move_variance(reciprocal(cube.ivar, measured), shifts), usable),
        flags=translation.move_bits(cube.flags, shifts) * inside,
        covariance=covariance,
    )


def _moved_extension(image: NDArray[Any], grid_shape: tuple[int, int], shift: complex) -> NDArray[Any]:
    """An image on the lenslet grid moves to the nearest lenslet, since nothing tells whether it may be interpolated."""
    row_axis = image.ndim - 2 if image.shape[-2:] == grid_shape else 0
    if image.shape[row_axis : row_axis + 2] != grid_shape:
        return image
    moved = translation.move_whole(image, round(shift.imag), row_axis)
    return translation.move_whole(moved, round(shift.real), row_axis + 1)


def _require_common_wavelengths(cube: Cube) -> None:
    if "WAVELENGTH" in cube.extensions:
        raise CharisdrpError("the lenslets of this cube have wavelengths of their own, so its slices are not images")


def _field(cube: Cube) -> NDArray[np.bool_]:
    return np.asarray(cube.flux.any(axis=0) | cube.ivar.any(axis=0))


def _name(cube: Cube) -> str:
    return f"frame {card_text(cube.cards, 'ORIGNAME') or 'without a name'}"


@hookimpl
def charisdrp_primitives() -> list[type[Primitive]]:
    return [MeasureSatelliteSpots, SubtractSky, CentreStar]
