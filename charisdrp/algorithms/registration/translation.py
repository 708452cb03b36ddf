"""Moves each slice of a cube by its own fraction of a lenslet.

Cubic convolution (Keys 1981) keeps flux and centroids exactly and reaches only two lenslets, so a masked lenslet spoils
few others. Lenslets are taken as independent; the moved ones are not, and no array here records that.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...native.arrays import Complex, Float32, Float64

Weigh = Callable[[NDArray[Any], Float32], NDArray[Any]]


def move_flux(flux: Float32, shifts: Complex) -> Float32:
    """(slices, rows, columns) moved by x + iy lenslets in each slice, with 0 coming in at the edges."""
    return _move_slices(flux, shifts, np.multiply, np.add)


def move_variance(variance: Float32, shifts: Complex) -> Float32:
    """The variance of `move_flux`."""
    return _move_slices(variance, shifts, lambda values, weights: values * weights**2, np.add)


def move_bits(bits: NDArray[Any], shifts: Complex, *, beyond: int = 0) -> NDArray[Any]:
    """The union of the flags or masks of all that goes into each value; `beyond` is that of lenslets off the grid."""
    return _move_slices(bits, shifts, lambda values, weights: values * (weights != 0), np.bitwise_or, beyond)


def move_covariance(covariance: Float32, shifts: Complex) -> Float32:
    """The (rows, columns, slices, slices) spectral covariance of `move_flux`."""
    return _move(covariance, shifts, lambda values, weights: values * np.outer(weights, weights), np.add, 0)


def move_whole(array: NDArray[Any], steps: int, axis: int, beyond: int = 0) -> NDArray[Any]:
    """`array` moved toward higher indices by whole elements."""
    moved, before = np.full_like(array, beyond), (slice(None),) * axis
    ahead, behind = slice(abs(steps), None), slice(-abs(steps) or None)
    moved[*before, ahead if steps > 0 else behind] = array[*before, behind if steps > 0 else ahead]
    return moved


def _move_slices(cube: NDArray[Any], shifts: Complex, weigh: Weigh, add: np.ufunc, beyond: int = 0) -> NDArray[Any]:
    """One by one, as a slice fits in the processor's cache."""
    return np.array(
        [_move(image, shift, weigh, add, beyond) for image, shift in zip(cube, shifts[:, None], strict=True)]
    )


def _move(array: NDArray[Any], shifts: Complex, weigh: Weigh, add: np.ufunc, beyond: int) -> NDArray[Any]:
    """Along the rows and then the columns, which are the first two axes."""
    for axis, distances in enumerate((shifts.imag, shifts.real)):
        total = np.zeros_like(array)
        reach = np.arange(int(np.floor(distances.min())) - 1, int(np.ceil(distances.max())) + 2)
        for steps, weights in zip(reach.tolist(), _kernel(np.abs(distances - reach[:, None])), strict=True):
            if weights.any():
                add(total, weigh(move_whole(array, steps, axis, beyond), weights), out=total)
        array = total
    return array


def _kernel(distances: Float64) -> Float32:
    near = (1.5 * distances - 2.5) * distances**2 + 1
    far = -0.5 * (distances - 1) * (distances - 2) ** 2
    return np.where(distances < 1, near, far * (distances < 2)).astype(np.float32)
