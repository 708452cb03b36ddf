"""The lattice of lenslets."""

from dataclasses import dataclass

import numpy as np

from ...native.arrays import Float64, Indices


@dataclass(frozen=True)
class LensletGrid:
    """A square lattice, stored as a (rows, columns) array with lenslet (0, 0) in the middle. Subclass it for others.

    Parameters
    ----------
    shape : tuple of int
        Rows and columns of each slice of a cube. Lenslet (0, 0) is the element (rows // 2, columns // 2).
    """

    shape: tuple[int, int]

    def coordinates(self) -> tuple[Float64, Float64]:
        """Where each array element lies in the lattice: the arguments of the wavelength solution.

        Returns
        -------
        u, v : ndarray, (rows, columns)
            In lenslet pitches. u grows with the column, and v with the row.
        """
        rows, columns = np.indices(self.shape, dtype=float)
        return columns - self.shape[1] // 2, rows - self.shape[0] // 2

    def outline(self) -> Float64:
        """The corners of one lenslet about its centre.

        Returns
        -------
        ndarray, (corners, 2)
            u and v in lenslet pitches, in order around the lenslet.
        """
        return np.array([(-0.5, -0.5), (0.5, -0.5), (0.5, 0.5), (-0.5, 0.5)])

    def neighbours(self, lenslets: Indices) -> Indices:
        """The lenslets that touch each of `lenslets`, also at a corner.

        Parameters
        ----------
        lenslets : ndarray of int, (lenslets,)
            Flat indices into the grid: row * columns + column.

        Returns
        -------
        ndarray of int, (lenslets, 8)
            Flat indices, with -1 where there is no neighbour.
        """
        # The padding lies nowhere, so it touches nothing.
        u, v = (np.pad(axis.astype(float), 1, constant_values=np.nan).ravel() for axis in self.coordinates())
        steps = np.array([(j, i) for j in (-1, 0, 1) for i in (-1, 0, 1) if i or j])
        width, padded_width = self.shape[1], self.shape[1] + 2
        row, column = np.divmod(lenslets, width)
        own = (row + 1) * padded_width + column + 1
        others = own + np.c_[steps @ (padded_width, 1)]
        touching = (u.take(others) - u.take(own)) ** 2 + (v.take(others) - v.take(own)) ** 2 < 1.5**2
        return np.where(touching, lenslets + np.c_[steps @ (width, 1)], -1).T
