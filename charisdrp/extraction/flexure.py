"""The shift of one exposure against its calibration, as a smooth field."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Float32, Float64, Mask
from ..optics.shift import ShiftField, shift_powers, shift_terms
from ..optics.table import SpotTable
from .offsets import fit_field, measure_offsets

CELLS = 4  # on each side of the detector; each lends its brightest tile
TILE_PX = np.array([96, 192])
WING_REACH_PX = 8
SCATTER_PX = (0.02, 0.04)  # of single lenslets about the field; along y, a spectrum's structure mimics a shift
# Noise alone, fitted as a spectrum, seems to tell up to 1 pixel^-2 for each bin.
MIN_IVAR_PER_BIN = 5.0
PRIOR_DECAY = 0.4  # of the expected coefficient, from one polynomial degree to the next
MAX_STEPS = 8
LAST_STEP_PX = 0.02  # the step after would be ten times smaller


@dataclass(frozen=True, eq=False)
class Flexure:
    field: ShiftField
    error_px: Float64
    """Of the field's mean, in x and in y; the prior's width where the frame says nothing."""


def fit_flexure(
    table: SpotTable,
    x: Float64,
    y: Float64,
    rate: Float32,
    ivar: Float32,
    *,
    along_dispersion: bool,
    degree: int,
    prior_px: float,
    channel_width_px: int,
) -> Flexure:
    """The field that moves the spots at (x, y), each (lenslets, bins), onto the light in `rate`."""
    centres = np.array([x.mean(axis=1), y.mean(axis=1)])
    margin_px = np.array([WING_REACH_PX, np.ptp(y, axis=1).max() + WING_REACH_PX])
    measured, modelled = _choose_tiles(centres, _brightness(x, y, rate, ivar), rate.shape, margin_px)
    x, y, measured = x[modelled], y[modelled], measured[modelled]
    terms = shift_terms(centres[0, modelled], centres[1, modelled], table.detector_shape, degree)
    priors_px = prior_px * PRIOR_DECAY ** np.sum(shift_powers(degree), axis=1)
    coefficients_px, error_px = np.zeros((2, terms.shape[1])), np.full(2, prior_px)
    for _ in range(MAX_STEPS):
        shifts_px = coefficients_px @ terms.T
        moved = x + shifts_px[0, :, None], y + shifts_px[1, :, None]
        offsets = measure_offsets(table, *moved, rate, ivar, channel_width_px=channel_width_px)
        for axis in range(1 + along_dispersion):
            used = measured & (offsets.ivar[axis] > MIN_IVAR_PER_BIN * x.shape[1])
            coefficients_px[axis], covariance = fit_field(
                terms[used],
                (shifts_px + offsets.offsets_px)[axis, used],
                offsets.ivar[axis, used],
                scatter_px=SCATTER_PX[axis],
                prior_px=priors_px,
            )
            error_px[axis] = np.sqrt(covariance[0, 0])
        if np.abs(coefficients_px @ terms.T - shifts_px).mean(axis=1).max() < LAST_STEP_PX:
            break
    return Flexure(ShiftField(coefficients_px, degree, table.detector_shape), error_px)


def _brightness(x: Float64, y: Float64, rate: Float32, ivar: Float32) -> Float64:
    """How well each lenslet is lit, on a scale that one hot pixel or one star cannot dominate."""
    rows, columns = (np.clip(np.rint(at).astype(int), 0, size - 1) for at, size in zip((y, x), rate.shape, strict=True))
    return np.log1p((rate[rows, columns] ** 2 * ivar[rows, columns]).mean(axis=1))


def _choose_tiles(
    centres: Float64, brightness: Float64, shape: tuple[int, ...], margin_px: Float64
) -> tuple[Mask, Mask]:
    """Lenslets in the brightest tile of each cell, and those plus the neighbours whose light reaches them."""
    tiles = (centres // TILE_PX[:, None]).astype(int).clip(0)
    score = np.zeros(tiles.max(axis=1) + 1)
    np.add.at(score, tuple(tiles), brightness)
    middles = (np.indices(score.shape).reshape(2, -1) + 0.5) * TILE_PX[:, None]
    cell_x, cell_y = np.minimum(middles * CELLS // np.c_[shape[1], shape[0]].T, CELLS - 1)
    cells = cell_x * CELLS + cell_y
    measured, modelled = np.zeros((2, centres.shape[1]), bool)
    for cell in np.unique(cells):
        distance_px = np.abs(centres.T - middles[:, np.argmax(np.where(cells == cell, score.ravel(), -1))])
        measured |= (distance_px <= TILE_PX / 2).all(axis=1)
        modelled |= (distance_px <= TILE_PX / 2 + margin_px).all(axis=1)
    return measured, modelled
