"""What all steps ask of a cube. Positions are complex, x + iy in lenslets from 0. A beam is lambda/D."""

import logging
import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from charisdrp import Cards, Cube, Flag

Images: TypeAlias = NDArray[np.floating[Any]]
Values: TypeAlias = NDArray[np.float64]
Points: TypeAlias = NDArray[np.complex128]

APERTURE_M = 7.92
LENSLET_ARCSEC = 0.01615
CORE_SIGMA_BEAMS = 0.44
"""Of the Gaussian closest to a diffraction core."""
MAD_TO_SIGMA = 1.4826

log = logging.getLogger("charisdrp.highcontrast")


class Setup(NamedTuple):
    """What cubes must share to be subtracted from or stacked with each other."""

    mode: str
    extraction: str
    shape: tuple[int, ...]
    wavelengths_nm: tuple[float, ...]

    @classmethod
    def of(cls, cube: Cube) -> "Setup":
        wavelengths_nm = tuple(np.round(cube.wavelengths_nm, 1).tolist())
        return cls(text(cube.cards, "FILTNAME").lower(), text(cube.cards, "CUBEMODE"), cube.flux.shape, wavelengths_nm)

    def difference(self, other: "Setup") -> str:
        """In words; empty if there is none."""
        if self.mode != other.mode:
            return f"another mode ({self.mode or 'none'}, not {other.mode or 'none'})"
        if (self.shape, self.wavelengths_nm) != (other.shape, other.wavelengths_nm):
            return "other slices or lenslets"
        return "" if self == other else f"another extraction ({self.extraction!r}, not {other.extraction!r})"


def number(cards: Cards, keyword: str) -> float | None:
    value = cards.get(keyword, (None,))[0]
    return None if value is None or isinstance(value, str | bool) else float(value)


def text(cards: Cards, keyword: str) -> str:
    value = str(cards.get(keyword, ("",))[0]).strip()
    return "" if value == "unavailable" else value


def name_of(cube: Cube) -> str:
    return cube.frame.path.name if cube.frame else f"frame {text(cube.cards, 'ORIGNAME')}"


def is_finished(cube: Cube) -> bool:
    """Whether it is a product of `contrast`, which those steps pass on as it is."""
    return cube.suffix == "contrast"


def is_centred(cube: Cube) -> bool:
    return cube.cards.get("CENTRED", (False,))[0] is True


def beam_lenslets(wavelengths_nm: Values) -> Values:
    return wavelengths_nm * 1e-9 / APERTURE_M * math.degrees(3600) / LENSLET_ARCSEC


def middle(shape: tuple[int, ...]) -> complex:
    return complex(shape[-1] // 2, shape[-2] // 2)


def distances(shape: tuple[int, ...], point: complex) -> Values:
    """(rows, columns): of each lenslet from `point`."""
    return np.hypot(np.arange(shape[-2])[:, None] - point.imag, np.arange(shape[-1]) - point.real)


def slice_medians(flux: Images, usable: NDArray[np.bool_]) -> Values:
    """Of the `usable` values of each slice; 0 where there is none."""
    return np.array(
        [np.median(image[kept]) if kept.any() else 0 for image, kept in zip(flux, usable, strict=True)], float
    )


def reciprocal(values: Images) -> NDArray[np.float32]:
    """Between variance and inverse variance, with 0 for a masked value in both."""
    return np.divide(1, values, out=np.zeros_like(values), where=values >= np.finfo(np.float32).tiny)


def unsaturated_ivar(cube: Cube) -> Images:
    return cube.ivar * (cube.flags & Flag.SATURATED.value == 0)


def satellite_spots(cube: Cube) -> tuple[Points, Values] | None:
    """The positions and the peaks that `measure_satellite_spots` recorded, each (slices, spots)."""
    if text(cube.cards, "SATSPOTS") != "found":
        return None
    spots = range(4 if "SATS0_3" in cube.cards else 2)
    names = [[f"{index}_{spot}" for spot in spots] for index in range(len(cube.flux))]
    xy = np.array([[text(cube.cards, f"SATS{name}").split() for name in row] for row in names], float)
    return xy @ np.array([1, 1j]), np.array(
        [[number(cube.cards, f"SATF{name}") for name in row] for row in names], float
    )


def star_positions(cube: Cube) -> Points | None:
    """By slice, as `find_star` recorded them."""
    return cube.extensions["STAR_XY"] @ np.array([1, 1j]) if "STAR_XY" in cube.extensions else None
