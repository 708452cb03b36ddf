"""Centres the star in a cube."""

import logging
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from ...algorithms.registration.translation import Translation, cubic, lanczos, move_whole
from ...algorithms.registration.variance import masked_covariance, reciprocal
from ...engine.primitive import Primitive
from ...errors import CharisdrpError
from ...files.cards import card_number
from ...products import spot_cards
from ...products.cube import Cube
from ...products.header_field import light_replace
from .cubes import field_mask, frame_name, require_common_wavelengths

KERNELS = {"cubic": cubic, "lanczos": lanczos}
OUTSIDE = 2  # beside the bit 1 of a masked value, so that both masks move at once

log = logging.getLogger(__name__)


class CentreStar(Primitive):
    """Move each slice so that the star lies on the central lenslet. Variance, flags, spots and WCS move along.

    The star is where `measure_satellite_spots` found it. A cube without spots stays as it is, with CENTRED false.
    """

    x: float | tuple[float, ...] | None = Field(
        None, description="The star's column, from 0, in place of the satellite spots; or one for each slice"
    )
    y: float | tuple[float, ...] | None = Field(None, description="The star's row, from 0; or one for each slice")
    kernel: Literal["cubic", "lanczos"] = Field(
        "cubic", description="cubic reaches 4 x 4 lenslets; lanczos reaches 6 x 6, and lowers narrow peaks far less"
    )

    @model_validator(mode="after")
    def _both_or_neither(self) -> Self:
        if (self.x is None) != (self.y is None):
            raise ValueError("give both x and y, or neither")
        return self

    def run(self, cube: Cube) -> Cube:
        require_common_wavelengths(cube)
        slices, rows, columns = cube.flux.shape
        spots = spot_cards.recorded_positions(cube.cards, slices)
        if self.x is not None and self.y is not None:
            if not {np.size(self.x), np.size(self.y)} <= {1, slices}:
                raise CharisdrpError(f"x and y need one value, or one for each of the {slices} slices")
            stars = np.zeros(slices) + self.x + 1j * np.array(self.y)
        elif spots is not None:
            stars = spots.mean(axis=1)
        else:
            log.warning("%s: no satellite spots are recorded, so the star is not centred", frame_name(cube))
            return light_replace(cube, cards={**cube.cards, "CENTRED": (False, "Star moved to the central lenslet?")})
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
        for keyword, distance in zip(
            ("CRPIX1", "CRPIX2", "CRPIX1A", "CRPIX2A"), (shift.real, shift.imag) * 2, strict=True
        ):
            if (pixel := card_number(cards, keyword)) is not None:
                cards[keyword] = (pixel + distance, cards[keyword][1])
        extensions = {name: _moved_extension(image, (rows, columns), shift) for name, image in cube.extensions.items()}
        return light_replace(
            _moved(cube, Translation(shifts, KERNELS[self.kernel])), cards=cards, extensions=extensions
        )


def _moved(cube: Cube, move: Translation) -> Cube:
    measured = cube.ivar > 0
    lacking = move.bits(~field_mask(cube) * np.uint8(OUTSIDE) | ~measured, beyond=OUTSIDE)
    inside, usable = lacking < OUTSIDE, lacking == 0
    covariance = cube.covariance
    if covariance is not None:
        covariance = masked_covariance(move.covariance(covariance), usable)
    return light_replace(
        cube,
        flux=np.where(inside, move.flux(cube.flux), 0),
        ivar=reciprocal(move.variance(reciprocal(cube.ivar, measured)), usable),
        flags=move.bits(cube.flags) * inside,
        covariance=covariance,
    )


def _moved_extension(image: NDArray[Any], grid_shape: tuple[int, int], shift: complex) -> NDArray[Any]:
    """An image on the lenslet grid moves to the nearest lenslet, since nothing tells whether it may be interpolated."""
    row_axis = image.ndim - 2 if image.shape[-2:] == grid_shape else 0
    if image.shape[row_axis : row_axis + 2] != grid_shape:
        return image
    moved = move_whole(image, round(shift.imag), row_axis)
    return move_whole(moved, round(shift.real), row_axis + 1)
