"""The night's alignment, from one narrowband flat: Brandt et al. 2017, section 4.2."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from ...native.arrays import Float32, Float64, Indices
from ..optics.table import SpotTable
from .offsets import fit_field, measure_offsets, nearest_pixels

SEARCH_PX = 11  # wherever the lattice lies, one of its spots is this near in both x and y
CELLS = 4
CELL_SEARCH_PX = 3
SCATTER_PX = 0.02
MAX_STEPS = 8
LAST_STEP_PX = 0.01
BRIGHT_QUANTILE = 0.99
"""Of the pixels: one in the core of an ordinary spot."""
WILD_FACTOR = 20.0
"""A pixel this many times as bright, or as far below zero, holds no laser light."""
LAG_REACH = 3  # lenslets; covers a flat of any other laser in the band


@dataclass(frozen=True, eq=False)
class Alignment:
    coefficients: Float64
    """(2, 3): for x and for y, the offset in pixels and the terms in u and in v."""
    amplitudes: Float64
    """Of each lenslet's spots together."""
    misfit: float
    """The typical lenslet's rms residual over the rms of its model."""
    signal_to_noise: Float64
    """Of each lenslet's spots together."""
    converged: bool


def fit_alignment(
    table: SpotTable,
    x: Float64,
    y: Float64,
    u: Float64,
    v: Float64,
    rate: Float32,
    ivar: Float32,
    *,
    channel_width_px: int,
) -> Alignment:
    """Move the spots at (x, y), each (lenslets, lasers), of the lenslets at (u, v) onto the nearest of the flat.

    Those may belong to the next lenslets: see `lenslet_lag`.
    """
    bright = np.quantile(np.abs(rate[::3, ::3]), BRIGHT_QUANTILE)
    ivar = np.where(np.abs(rate) <= WILD_FACTOR * bright, ivar, np.float32(0))
    rate = np.where(ivar > 0, rate, np.float32(0))
    terms = np.column_stack([np.ones_like(u), u, v])
    coefficients = _search(x, y, terms, rate.clip(-2 * bright, 2 * bright))
    for _ in range(MAX_STEPS):
        shifts_px = coefficients @ terms.T
        moved = x + shifts_px[0, :, None], y + shifts_px[1, :, None]
        offsets = measure_offsets(table, *moved, rate, ivar, channel_width_px=channel_width_px)
        for axis, values_px in enumerate(shifts_px + offsets.steps[:2]):
            no_prior = np.full(3, 1e3)
            coefficients[axis] = fit_field(terms, values_px, offsets.ivar[axis], scatter=SCATTER_PX, prior=no_prior)[0]
        if converged := bool(np.abs(coefficients @ terms.T - shifts_px).mean() < LAST_STEP_PX):
            break
    amplitudes, misfit = offsets.spectra.sum(axis=1, dtype=float), float(np.median(offsets.misfit))
    return Alignment(coefficients, amplitudes, misfit, offsets.signal_to_noise, converged)


def lenslet_lag(amplitudes: Float64, lenslet_flat: Float32, *, sigmas: float = 6.0) -> tuple[int, int] | None:
    """By how many lenslets (rows, columns) the amplitudes on the grid are off from the lenslet flat's fine pattern.

    Spots alone cannot tell one lenslet from the next. None where the pattern cannot either, by so many `sigmas`.
    """
    measured, expected = (_fine_pattern(np.asarray(image, float)) for image in (amplitudes, lenslet_flat))
    reach = range(-LAG_REACH, LAG_REACH + 1)
    lags = list(product(reach, reach))
    correlation = {lag: (np.roll(expected, lag, axis=(0, 1)) * measured).sum() for lag in lags}
    best = max(lags, key=correlation.__getitem__)
    # Both patterns are signs, so chance gives a correlation of about the root of their number.
    # A smooth slope over the field matches at every lag alike.
    chance = np.sqrt(np.count_nonzero(measured))
    return best if correlation[best] - np.median(list(correlation.values())) > sigmas * chance else None


def _fine_pattern(image: Float64) -> Float64:
    """Whether each lenslet is brighter or fainter than the one two rows on, where both are lit."""
    other = np.roll(image, 2, axis=0)
    return np.sign(image - other) * ((image > 0) & (other > 0))


def _search(x: Float64, y: Float64, terms: Float64, image: Float32) -> Float64:
    """A first alignment, from the peaks of the image stacked about the expected spots, cell by cell."""
    reach = SEARCH_PX + CELL_SEARCH_PX
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(image, reach), (2 * reach + 1,) * 2)
    rows, columns = nearest_pixels(x, y, image.shape)
    cells = rows[:, 0] * CELLS // image.shape[0] * CELLS + columns[:, 0] * CELLS // image.shape[1]
    members = [cells == cell for cell in np.unique(cells)]
    stacks = np.array([windows[rows[member], columns[member]].sum(axis=(0, 1)) for member in members])
    common = _peak(_favour_nearest(stacks.sum(axis=0)), np.full(2, reach), SEARCH_PX)
    peaks = np.array([_peak(stack, np.rint(common).astype(int), CELL_SEARCH_PX) for stack in stacks])
    weights = np.sqrt([[member.sum()] for member in members])
    cell_terms = np.array([terms[member].mean(axis=0) for member in members])
    return np.linalg.lstsq(weights * cell_terms, weights * (peaks[:, ::-1] - reach))[0].T


def _favour_nearest(stack: Float32) -> Float32:
    """The light in 3 x 3 pixels, tapered outward, so that of equal spots the one nearest the middle is brightest."""
    light = np.lib.stride_tricks.sliding_window_view(np.pad(stack - np.median(stack), 1), (3, 3)).sum(axis=(2, 3))
    distance_px = np.hypot(*(np.indices(stack.shape) - len(stack) // 2))
    return np.asarray(light * (1 - 0.3 * distance_px / SEARCH_PX), np.float32)


def _peak(stack: Float32, about: Indices, reach: int) -> Float64:
    """(row, column) of the brightest point within `reach` of `about`, refined by the centroid of its neighbours."""
    distance = np.abs(np.indices(stack.shape) - about[:, None, None]).max(axis=0)
    brightest = np.unravel_index(np.argmax(np.where(distance <= reach, stack, -np.inf)), stack.shape)
    near = np.abs(np.indices(stack.shape) - np.reshape(brightest, (2, 1, 1))).max(axis=0) <= 1
    light = stack[near] - stack[near].min() + 1e-20
    return np.argwhere(near).T @ light / light.sum()
