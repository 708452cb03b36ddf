"""The lattice of lenslets."""

from dataclasses import dataclass

import numpy as np

from ...native.arrays import Float64, Indices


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

    def neighbours(self, lenslets: Indices) -> Indices:
        """(lenslets, 8): flat indices of the lenslets that touch each of `lenslets`, padded with -1."""
        u, v = (axis.ravel() for axis in self.coordinates())
        row, column = np.divmod(lenslets[:, None], self.shape[1])
        step_row, step_column = np.array([(j, i) for j in (-1, 0, 1) for i in (-1, 0, 1) if i or j]).T
        row, column = row + step_row, column + step_column
        inside = (row >= 0) & (row < self.shape[0]) & (column >= 0) & (column < self.shape[1])
        index = np.where(inside, row * self.shape[1] + column, 0)
        touching = np.hypot(u[index] - u[lenslets, None], v[index] - v[lenslets, None]) < 1.5
        return np.where(inside & touching, index, -1)
