"""The lattice of lenslets."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Float64


@dataclass(frozen=True)
class LensletGrid:
    """A square lattice, stored as a (rows, columns) array with lenslet (0, 0) in the middle. Subclass it for others."""

    shape: tuple[int, int]

    def coordinates(self) -> tuple[Float64, Float64]:
        """(u, v) of each array element, in lenslet pitches: the arguments of the wavelength solution."""
        rows, columns = np.indices(self.shape, dtype=float)
        return columns - self.shape[1] // 2, rows - self.shape[0] // 2

    def outline(self) -> Float64:
        """The corners of one lenslet about its centre, as (corners, 2) in (u, v)."""
        return np.array([(-0.5, -0.5), (0.5, -0.5), (0.5, 0.5), (-0.5, 0.5)])
