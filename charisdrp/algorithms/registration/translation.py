"""Moves each slice of a cube by its own fraction of a lenslet.

Lenslets are taken as independent; the moved ones are not, and no array here records that.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...native.arrays import Complex, Float32, Float64

Weigh = Callable[[NDArray[Any], Float32], NDArray[Any]]
MAX_REACH = 3


def cubic(distances: Float64) -> Float64:
    """Keys 1981: keeps centroids exactly and reaches only two lenslets, so a masked lenslet spoils few others."""
    near = (1.5 * distances - 2.5) * distances**2 + 1
    far = -0.5 * (distances - 1) * (distances - 2) ** 2
    return np.where(distances < 1, near, far * (distances < 2))


def lanczos(distances: Float64) -> Float64:
    """Reaches three lenslets, and keeps the peak of a narrow core far better."""
    at_another_lenslet = (distances > 0) & (distances % 1 == 0)  # where the sine is 0 but for rounding
    return np.sinc(distances) * np.sinc(distances / 3) * ((distances < 3) & ~at_another_lenslet)


@dataclass(frozen=True, eq=False)
class Translation:
    """By x + iy lenslets in each slice of (slices, rows, columns). It keeps the total flux."""

    shifts: Complex
    kernel: Callable[[Float64], Float64] = cubic

    def flux(self, flux: Float32) -> Float32:
        """With 0 coming in at the edges."""
        return self._move_slices(flux, np.multiply, np.add)

    def variance(self, variance: Float32) -> Float32:
        return self._move_slices(variance, lambda values, weights: values * weights**2, np.add)

    def bits(self, bits: NDArray[Any], *, beyond: int = 0) -> NDArray[Any]:
        """The union of the flags or masks of all that goes into each value; `beyond` is that off the grid."""
        return self._move_slices(bits, lambda values, _: values, np.bitwise_or, beyond)

    def covariance(self, covariance: Float32) -> Float32:
        """The (rows, columns, slices, slices) spectral covariance."""
        return self._move(covariance, self.shifts, lambda values, weights: values * np.outer(weights, weights), np.add)

    def _move_slices(self, cube: NDArray[Any], weigh: Weigh, add: np.ufunc, beyond: int = 0) -> NDArray[Any]:
        """One by one, as a slice fits in the processor's cache."""
        pairs = zip(cube, self.shifts[:, None], strict=True)
        return np.array([self._move(image, shift, weigh, add, beyond) for image, shift in pairs])

    def _move(self, array: NDArray[Any], shifts: Complex, weigh: Weigh, add: np.ufunc, beyond: int = 0) -> NDArray[Any]:
        """Along the rows and then the columns, which are the first two axes."""
        for axis, distances in enumerate((shifts.imag, shifts.real)):
            total = np.zeros_like(array)
            reach = np.arange(int(np.ceil(distances.min())) - MAX_REACH, int(np.floor(distances.max())) + MAX_REACH + 1)
            taps = self.kernel(np.abs(distances - reach[:, None]))
            for steps, weights in zip(reach.tolist(), (taps / taps.sum(axis=0)).astype(np.float32), strict=True):
                if weights.any():
                    add(total, weigh(move_whole(array, steps, axis, beyond), weights), out=total)
            array = total
        return array


def move_whole(array: NDArray[Any], steps: int, axis: int, beyond: int = 0) -> NDArray[Any]:
    """`array` moved toward higher indices by whole elements."""
    moved, before = np.full_like(array, beyond), (slice(None),) * axis
    ahead, behind = slice(abs(steps), None), slice(-abs(steps) or None)
    moved[*before, ahead if steps > 0 else behind] = array[*before, behind if steps > 0 else ahead]
    return moved
