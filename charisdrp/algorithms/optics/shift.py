"""The smooth shift of one exposure against its calibration."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from ...native.arrays import Float64


def shift_terms(x: Float64, y: Float64, detector_shape: tuple[int, ...], degree: int) -> Float64:
    """Products of Legendre polynomials across the detector, of total degree up to `degree`, as (points, terms)."""
    along_x = legendre.legvander(np.clip(2 * x / detector_shape[1] - 1, -1, 1), degree)
    along_y = legendre.legvander(np.clip(2 * y / detector_shape[0] - 1, -1, 1), degree)
    return np.stack([along_x[:, i] * along_y[:, j] for i, j in shift_powers(degree)], axis=1)


def shift_powers(degree: int) -> list[tuple[int, int]]:
    """The degrees in x and in y of each term."""
    return [(order - j, j) for order in range(degree + 1) for j in range(order + 1)]


@dataclass(frozen=True, eq=False)
class ShiftField:
    """A polynomial over the detector for each of the two directions."""

    coefficients_px: Float64
    """(2, terms): across the dispersion (x), and along it (y)."""
    degree: int
    detector_shape: tuple[int, int]
    blur_px2: Float64 | None = None
    """(terms,): by how much the variance in x of the exposure's spots exceeds that of the PSFlets."""

    def at(self, x: Float64, y: Float64) -> Float64:
        """(2, points): the shift in x and in y."""
        return self.coefficients_px @ shift_terms(x, y, self.detector_shape, self.degree).T

    def blur_at(self, x: Float64, y: Float64) -> Float64 | None:
        return None if self.blur_px2 is None else shift_terms(x, y, self.detector_shape, self.degree) @ self.blur_px2
