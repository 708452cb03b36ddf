"""From hexagonal lenslets to square pixels."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from charisdrp import Cards, Cube, Frame, InputError, Primitive, Reference, sky_wcs_cards

from .cards import DEROTATION, derotator_mode, pointing
from .hexagons import PIXEL_ARCSEC, PIXEL_PITCHES, HexagonalGrid, overlaps

MIN_SHARE = 1e-9  # below it, an overlap is rounding error


class ResampleHexagons(Primitive):
    """Share each lenslet's flux among square pixels by area, and write `<name>_cube_resampled.fits` too.

    A pixel that touches a masked lenslet is masked. Pixels that share a lenslet have correlated errors.
    """

    def run(self, cube: Cube, reference: Reference, frame: Frame) -> Cube:
        grid = reference.instrument.grid
        if not isinstance(grid, HexagonalGrid) or cube.flux.shape[1:] != grid.shape:
            raise InputError(frame.path, "its cube is not on a hexagonal grid, so it cannot be resampled from one")
        if "WAVELENGTH" in cube.extensions:
            raise InputError(frame.path, "its lenslets keep their own wavelengths, so they cannot be resampled")
        side, lenslets, shares = _sources(grid, np.flatnonzero(reference.lenslet_flat > 0))

        def spread(values: NDArray[Any], factors: NDArray[Any], combine: np.ufunc = np.add) -> NDArray[Any]:
            """From (n, rows, columns) to (n, side, side): `combine` over the lenslets of each pixel."""
            flat = values.reshape(len(values), -1)
            total = flat.take(lenslets[0], axis=1) * factors[0]
            for index, factor in zip(lenslets[1:], factors[1:], strict=True):
                combine(total, flat.take(index, axis=1) * factor, out=total)
            return total.reshape(-1, side, side)

        masked = cube.ivar <= 0
        variance = spread(np.divide(1, cube.ivar, out=np.zeros_like(cube.ivar), where=~masked), shares**2)
        usable = (variance > 0) & ~spread(masked, shares > 0, np.logical_or)
        covariance = cube.covariance
        if covariance is not None:
            planes = spread(np.moveaxis(covariance.reshape(*grid.shape, -1), 2, 0), shares**2)
            covariance = np.moveaxis(planes, 0, 2).reshape(side, side, *covariance.shape[2:])
        return replace(
            cube,
            flux=spread(cube.flux, shares),
            ivar=np.divide(1, variance, out=np.zeros_like(variance), where=usable),
            flags=spread(cube.flags, shares > 0, np.bitwise_or),
            covariance=covariance,
            extensions={},
            cards={**cube.cards, **_scale_cards(cube, frame, side)},
            suffix=f"{cube.suffix}_resampled",
        )


def _sources(grid: HexagonalGrid, field: NDArray[np.intp]) -> tuple[int, NDArray[np.intp], NDArray[np.float32]]:
    """The odd side of the smallest centred image that holds the `field`, and what each of its pixels draws on.

    That is (n, pixels) flat indices of lenslets and the share of each; unused places have a share of 0.
    """
    u, v = (axis.ravel()[field] for axis in grid.coordinates())
    rows, columns, shares = overlaps(-u, v)  # x runs with the columns of the native cube
    touching = shares > MIN_SHARE
    rows, columns, owners = (
        np.broadcast_to(each, shares.shape)[touching] for each in (rows, columns, field[:, None, None])
    )
    half = int(max(np.abs(rows).max(), np.abs(columns).max()))
    side = 2 * half + 1
    pixels = (rows + half) * side + columns + half
    order = np.argsort(pixels, kind="stable")
    pixels = pixels[order]
    places = np.arange(len(pixels)) - np.searchsorted(pixels, pixels)
    lenslets = np.zeros((places.max() + 1, side * side), np.intp)
    weights = np.zeros(lenslets.shape, np.float32)
    lenslets[places, pixels], weights[places, pixels] = owners[order], shares[touching][order]
    return side, lenslets, weights


def _scale_cards(cube: Cube, frame: Frame, side: int) -> Cards:
    cards: Cards = {
        "PIXSCALE": (PIXEL_ARCSEC, "[arcsec] Side of a resampled pixel"),
        "PIXPITCH": (PIXEL_PITCHES, "The same in lenslet pitches"),
    }
    target, derotation_deg = pointing(frame.header), cube.cards.get(DEROTATION, (None,))[0]
    # With the derotator at rest, that angle is not known to be the position angle of +y.
    if target is None or not isinstance(derotation_deg, float) or derotator_mode(frame.header) == "STAT":
        return cards
    return {**cards, **sky_wcs_cards(target, (side, side), PIXEL_ARCSEC, -derotation_deg)}
