"""Follows each lenslet from one wavelength to the next, and numbers the lenslets."""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import Polynomial

from ...native.arrays import Float64
from ..optics.grid import LensletGrid
from ..optics.solution import WavelengthSolution
from .lattice import Lattice, lattice_steps

NEAR_LENSLETS = 200
ALONG_OVER_ACROSS = 15  # how much less sure the next spot's place is along the dispersion than across it
MAX_STRAY_PX = 0.75  # the lasers of real sequences stray by up to half a pixel


def link_lattices(lattices: Sequence[Lattice], wavelengths_nm: Float64, grid: LensletGrid) -> list[Lattice]:
    """The lattices of ascending wavelengths, all numbered like the first."""
    middle, steps = lattice_steps(grid)
    steps, logs = steps[:NEAR_LENSLETS], np.log(wavelengths_nm)
    linked, track = [lattices[0]], [lattices[0].positions(middle[None])[0]]
    for index, lattice in enumerate(lattices[1:], 1):
        slope = np.median(np.diff(track, axis=0)[:, 1] / np.diff(logs[:index])) if index > 2 else 0.0
        expected = track[-1] + (0, slope * (logs[index] - logs[index - 1]))
        candidates = lattice.positions(middle + steps)
        best = np.argmin(np.hypot(*((candidates - expected) / (1, ALONG_OVER_ACROSS)).T))
        linked.append(lattice.renumbered(steps[best]))
        track.append(candidates[best])
    return linked


def find_stray(solution: WavelengthSolution) -> tuple[int, float] | None:
    """If the spots do not run smoothly with wavelength: the row most to blame, and how many pixels it is off."""
    logs, y = np.log(solution.wavelengths_nm), solution.coefficients[:, 1, 0]
    rows = np.arange(len(y))
    # With no row to spare, the full degree fits anything. A lower one still shows a gross error.
    spare = len(y) > solution.degree + 2
    degree = solution.degree if spare else max(len(y) - 3, 1)
    direction = np.sign(np.diff(y))
    smooth = np.abs(y - Polynomial.fit(logs, y, solution.degree)(logs)).max() < MAX_STRAY_PX
    if len(y) < 3 or (smooth and (direction == direction[0]).all()):
        return None
    misses = np.array([y - Polynomial.fit(logs[rows != row], y[rows != row], degree)(logs) for row in rows])
    culprit = int(np.argmin(np.square(misses).sum(axis=1) - np.diag(misses) ** 2))
    return culprit, abs(float(misses[culprit, culprit]))


def step_to(solution: WavelengthSolution, grid: LensletGrid, wavelength_nm: float, target_px: Float64) -> Float64:
    """The step in (u, v) from the grid's middle lenslet to the one whose spot is nearest `target_px`."""
    middle, steps = lattice_steps(grid)
    (x,), (y,) = solution.positions(wavelength_nm, *(middle + steps).T)
    return steps[np.argmin(np.hypot(x - target_px[0], y - target_px[1]))]
