"""The shift of one exposure against its calibration, as a smooth field."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Float32, Float64, Mask
from ..optics.shift import ShiftField, shift_powers, shift_terms
from ..optics.table import SpotTable
from .offsets import fit_field, measure_offsets, nearest_pixels

# The fit samples strips of the detector's full height, which cut few spectra, and the brightest tile.
STRIPS = np.array([0.04, 0.27, 0.5, 0.73, 0.96])
STRIP_WIDTH_PX = 32
TILE_PX = np.array([96, 192])
WING_REACH_PX = 8
SCATTER_PX = (0.02, 0.04)  # of single lenslets about the field; along y, a spectrum's structure mimics a shift
# Noise alone, fitted as a spectrum, seems to tell about 1 pixel^-2 a bin in x and half that in y.
MIN_IVAR_PER_BIN = (4.0, 2.0)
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
    measured, modelled = _sample(centres, _brightness(x, y, rate, ivar), rate.shape[1], margin_px)
    x, y, measured = x[modelled], y[modelled], measured[modelled]
    terms = shift_terms(centres[0, modelled], centres[1, modelled], table.detector_shape, degree)
    priors_px = prior_px * PRIOR_DECAY ** np.sum(shift_powers(degree), axis=1)
    coefficients_px, error_px = np.zeros((2, terms.shape[1])), np.full(2, prior_px)
    for _ in range(MAX_STEPS):
        shifts_px = coefficients_px @ terms.T
        moved = x + shifts_px[0, :, None], y + shifts_px[1, :, None]
        offsets = measure_offsets(
            table, *moved, rate, ivar, channel_width_px=channel_width_px, along_dispersion=along_dispersion
        )
        for axis in range(1 + along_dispersion):
            used = measured & (offsets.ivar[axis] > MIN_IVAR_PER_BIN[axis] * x.shape[1])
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
    pixels = nearest_pixels(x[:, ::3], y[:, ::3], rate.shape)
    return np.log1p((rate[pixels] ** 2 * ivar[pixels]).mean(axis=1))


def _sample(centres: Float64, brightness: Float64, width_px: int, margin_px: Float64) -> tuple[Mask, Mask]:
    """The lenslets to measure, and those plus the neighbours whose light reaches them."""
    cells = (2 * centres // TILE_PX[:, None]).astype(int).clip(0)
    score = np.zeros(cells.max(axis=1) + 2)
    np.add.at(score, tuple(cells), brightness)
    tiles = score[1:, 1:] + score[1:, :-1] + score[:-1, 1:] + score[:-1, :-1]
    middle_px = (np.array(np.unravel_index(np.argmax(tiles), tiles.shape)) + 1) * TILE_PX / 2
    outside_tile_px = np.abs(centres.T - middle_px) - TILE_PX / 2
    outside_strips_px = np.abs(centres[0, :, None] - STRIPS * width_px).min(axis=1) - STRIP_WIDTH_PX / 2
    measured = (outside_tile_px <= 0).all(axis=1) | (outside_strips_px <= 0)
    return measured, (outside_tile_px <= margin_px).all(axis=1) | (outside_strips_px <= margin_px[0])
