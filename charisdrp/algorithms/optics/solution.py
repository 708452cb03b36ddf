"""The wavelength solution: where a lenslet's light of one wavelength lands."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import ArrayLike

from ...native.arrays import Float64

POWERS = [(i, j) for i in range(4) for j in range(4 - i)]


def cubic_terms(u: Float64, v: Float64) -> Float64:
    """The ten terms u^i v^j, in the order of `POWERS`, along a new first axis."""
    u_powers, v_powers = ([np.ones_like(w), w, w * w, w * w * w] for w in (u, v))
    return np.array([u_powers[i] * v_powers[j] for i, j in POWERS])


@dataclass(frozen=True, eq=False)
class WavelengthSolution:
    """A cubic in (u, v) at each measured wavelength, whose coefficients are smooth in ln(wavelength)."""

    wavelengths_nm: Float64
    coefficients: Float64
    """(wavelengths, 2, 10): for x and for y, in pixels. Pixel centres are integers, from 0."""
    degree: int = 3
    """Of each coefficient's polynomial in ln(wavelength)."""

    def positions(self, wavelengths_nm: ArrayLike, u: Float64, v: Float64) -> tuple[Float64, Float64]:
        """Spot centres x and y, each shaped (wavelengths, *u.shape)."""
        pivot_nm = self.wavelengths_nm.mean()
        measured = self.coefficients.reshape(len(self.wavelengths_nm), -1)
        series = polynomial.polyfit(np.log(self.wavelengths_nm / pivot_nm), measured, self.degree)
        wanted = polynomial.polyval(np.log(np.atleast_1d(wavelengths_nm) / pivot_nm), series)
        terms = cubic_terms(u, v)
        # Each lenslet's spots lie together in memory, as the kernels take them.
        x, y = (np.moveaxis(np.tensordot(terms, part, (0, 0)), -1, 0) for part in (wanted[:10], wanted[10:]))
        return x, y

    def aligned(self, alignment: Float64) -> "WavelengthSolution":
        """This solution plus `alignment`: (2, 3), for x and for y the offset and the terms in u and in v."""
        coefficients = self.coefficients.copy()
        coefficients[:, :, [POWERS.index(power) for power in ((0, 0), (1, 0), (0, 1))]] += alignment
        return WavelengthSolution(self.wavelengths_nm, coefficients, self.degree)
