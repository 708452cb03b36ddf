"""A cube as compact data for the viewer. `viewer.js` unpacks it."""

import base64
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..algorithms.optics.grid import LensletGrid
from ..files.cards import card_number
from ..products.cube import Cube
from ..products.header_field import call_with_header, held_header
from ..products.instrument import Instrument

HALF_MAX = 60_000.0
HEADROOM = 3e4
"""A hot value may be this many times the bright ones before it is clipped, so that it costs the rest no digits."""


def instrument_of(cube: Cube, instruments: Mapping[str, Instrument]) -> Instrument | None:
    for instrument in instruments.values():
        with suppress(Exception):  # a plugin's fault costs the shape of the lenslets, not the report
            if call_with_header(instrument.recognises, held_header(cube)):
                return instrument
    return None


def pack_cube(cube: Cube, instrument: Instrument | None) -> dict[str, Any]:
    """Spectra are (slices, lenslets), of the lenslets that hold anything. A `sigma` of 0 marks a masked value."""
    shape = cube.flux.shape[1], cube.flux.shape[2]
    grid = LensletGrid(shape)
    if instrument and cube.suffix == "cube" and instrument.grid.shape == shape:
        grid = instrument.grid
    lenslets = np.flatnonzero(cube.ivar.any(axis=0) | cube.flux.any(axis=0))
    flux, ivar, flags = (array.reshape(len(array), -1)[:, lenslets] for array in (cube.flux, cube.ivar, cube.flags))
    sigma = np.divide(1, np.sqrt(np.abs(ivar)), out=np.zeros_like(ivar), where=ivar > 0)
    u, v = grid.coordinates()
    # Columns run to the right, as in a FITS viewer, also where the grid's u runs against them.
    mirror = -1 if u[0, -1] < u[0, 0] else 1
    u, v = mirror * u.ravel()[lenslets], v.ravel()[lenslets]
    return {
        "wavelengths": cube.wavelengths_nm.tolist(),
        "columns": shape[1],
        "outline": (grid.outline() * (mirror, 1)).tolist(),
        "lenslets": _text(lenslets, "<u4"),
        "u": _text(u, "<f4"),
        "v": _text(v, "<f4"),
        "flux": _halves(flux),
        "sigma": _halves(sigma),
        "flags": _text(flags, "u1"),
        "detector": _pack_detector(cube),
    }


def _pack_detector(cube: Cube) -> dict[str, Any] | None:
    planes = cube.extensions.get("DETECTOR")
    if planes is None or planes.ndim != 3 or not planes.size:
        return None
    corner = [card_number(cube.cards, keyword) or 0 for keyword in ("PREVX0", "PREVY0")]
    return {"shape": planes.shape[1:], "corner": corner, "planes": [_halves(np.nan_to_num(one)) for one in planes[:3]]}


def _halves(values: NDArray[Any]) -> dict[str, Any]:
    """Half-precision floats, good to 1 part in 2,000, and the factor that restores them."""
    sizes = np.abs(values.ravel())
    sample = sizes[:: len(sizes) // 5000 + 1]
    typical = float(np.percentile(sample, 99)) if sample.size else 0.0
    scale = min(float(sizes.max(initial=0)), typical * HEADROOM or np.inf) / HALF_MAX or 1.0
    limit = scale * HALF_MAX
    return {"scale": scale, "halves": _text(np.clip(values, -limit, limit) / np.float64(scale), "<f2")}


def _text(values: ArrayLike, dtype: str) -> str:
    return base64.b64encode(np.asarray(values).astype(dtype).tobytes()).decode()
