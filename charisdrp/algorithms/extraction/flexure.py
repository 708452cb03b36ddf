"""The shift and the blur of one exposure against its calibration, as smooth fields."""

from dataclasses import dataclass
from itertools import compress

import numpy as np

from ...native.arrays import Float32, Float64, Mask
from ..optics.shift import ShiftField, shift_powers, shift_terms
from ..optics.table import SpotTable
from .offsets import BEST_PRECISION_PX, fit_field, measure_offsets, nearest_pixels

# The fit samples strips of the detector's full height, which cut few spectra, and the brightest tile.
STRIPS = np.array([0.04, 0.27, 0.5, 0.73, 0.96])
STRIP_WIDTH_PX = 32
TILE_PX = np.array([96, 192])
WING_REACH_PX = 8
SCATTER = (0.02, BEST_PRECISION_PX, 0.01)  # of single lenslets about the field: the two shifts, and the blur
PRIOR_BLUR_PX2 = 0.05
NOISE_IVAR_PER_BIN = 0.7  # in pixels^-2: what noise alone, fitted as a spectrum, seems to tell
MIN_REAL_SHARE = 0.5
LENSLETS_PER_GROUP = 16
PRIOR_DECAY = 0.4  # of the expected coefficient, from one polynomial degree to the next
MEASURED_BELOW_PRIOR = 0.3  # a shift counts as measured once its error is this share of the prior
MAX_STEPS = 8
LAST_STEP_PX = (0.1, 0.015)  # x converges at once; y does so slowly where the lenslets are faint


@dataclass(frozen=True, eq=False)
class Flexure:
    field: ShiftField
    error_px: Float64
    """Of the field's mean, in x and in y; the prior's width where the frame says nothing."""
    measured: Mask
    """In x and in y. A shift that was not measured is zero."""


def fit_flexure(
    table: SpotTable,
    x: Float64,
    y: Float64,
    rate: Float32,
    ivar: Float32,
    *,
    along_dispersion: bool,
    blur: bool,
    spill_table: SpotTable | None,
    degree: int,
    prior_px: float,
    channel_width_px: int,
) -> Flexure:
    """The field that moves the spots at (x, y), each (lenslets, bins), onto the light in `rate`."""
    centres = np.array([x.mean(axis=1), y.mean(axis=1)])
    tile, strips = _samples(centres, np.ptp(y, axis=1).max(), _brightness(x, y, rate, ivar), rate.shape[1])
    all_terms = shift_terms(centres[0], centres[1], rate.shape, degree)
    priors = np.outer([prior_px, prior_px, PRIOR_BLUR_PX2], PRIOR_DECAY ** np.sum(shift_powers(degree), axis=1))
    coefficients, errors = np.zeros_like(priors), priors[:, 0].copy()

    def iterate(sample: Mask, count: int) -> None:
        """Fit the first `count` coefficients of each field."""
        modelled = np.flatnonzero(sample[1])
        modelled = modelled[np.argsort(centres[0, modelled] // TILE_PX[0], kind="stable")]  # by strip, for the cache
        sampled, terms = np.flatnonzero(sample[0, modelled]), all_terms[modelled]
        for _ in range(MAX_STEPS if len(sampled) else 0):
            shifts_px = coefficients[:2] @ terms.T
            moved = x[modelled] + shifts_px[0, :, None], y[modelled] + shifts_px[1, :, None]
            offsets = measure_offsets(
                table, *moved, rate, ivar, channel_width_px=channel_width_px, measured=sampled, spill_table=spill_table
            )
            applied = np.pad(shifts_px[:, sampled], [(0, 1), (0, 0)])  # the model is never blurred
            for which in compress(range(3), (True, along_dispersion, blur)):
                share = _real_share(offsets.ivar[which] / x.shape[1], offsets.signal_to_noise)
                used = offsets.lit & (share > MIN_REAL_SHARE)
                values = applied[which, used] + offsets.steps[which, used] / share[used]
                points = terms[sampled[used], :count], values, (offsets.ivar[which] * share**2)[used]
                fitted, covariance = fit_field(*points, scatter=SCATTER[which], prior=priors[which, :count])
                coefficients[which, :count], errors[which] = fitted, np.sqrt(covariance[0, 0])
            steps_px = np.abs(coefficients[:2] @ terms.T - shifts_px)[:, sampled[offsets.lit]]
            if (steps_px.sum(axis=1) <= np.multiply(LAST_STEP_PX, offsets.lit.sum())).all():
                break

    iterate(tile, 1)  # cheap, and brings the whole sample within a step or two
    iterate(tile | strips, priors.shape[1])
    measured = errors[:2] < MEASURED_BELOW_PRIOR * prior_px
    coefficients[np.flatnonzero(~measured)] = 0
    return Flexure(ShiftField(coefficients[:2], degree, table.detector_shape, coefficients[2]), errors[:2], measured)


def _real_share(ivar_per_bin: Float64, signal_to_noise: Float64) -> Float64:
    """How much of each lenslet's information comes from its light, not from the noise in its fitted spectrum.

    Lenslets of like brightness answer together; judged one by one, those with lucky noise would pass for the best.
    """
    share = np.empty_like(ivar_per_bin)
    for group in np.array_split(np.argsort(signal_to_noise), max(len(share) // LENSLETS_PER_GROUP, 1)):
        share[group] = 1 - NOISE_IVAR_PER_BIN / max(np.median(ivar_per_bin[group]), NOISE_IVAR_PER_BIN)
    return share


def _samples(centres: Float64, length_px: float, brightness: Float64, width_px: int) -> tuple[Mask, Mask]:
    """The tile and the strips, each (2, lenslets): those to measure, and those with their neighbours."""
    margin_px = np.array([WING_REACH_PX, length_px + WING_REACH_PX])
    outside_tile_px = np.abs(centres.T - _brightest_tile(centres, brightness)) - TILE_PX / 2
    outside_strips_px = np.abs(centres[0, :, None] - STRIPS * width_px).min(axis=1) - STRIP_WIDTH_PX / 2
    tile = np.array([(outside_tile_px <= reach_px).all(axis=1) for reach_px in (0, margin_px)])
    return tile, np.array([outside_strips_px <= reach_px for reach_px in (0, margin_px[0])])


def _brightness(x: Float64, y: Float64, rate: Float32, ivar: Float32) -> Float64:
    """How well each lenslet is lit, on a scale that one hot pixel or one star cannot dominate."""
    pixels = nearest_pixels(x[:, ::3], y[:, ::3], rate.shape)
    return np.log1p((rate[pixels] ** 2 * ivar[pixels]).mean(axis=1))


def _brightest_tile(centres: Float64, brightness: Float64) -> Float64:
    """Its middle, in x and y."""
    cells = (2 * centres // TILE_PX[:, None]).astype(int).clip(0)
    score = np.zeros(cells.max(axis=1) + 2)
    np.add.at(score, tuple(cells), brightness)
    tiles = score[1:, 1:] + score[1:, :-1] + score[:-1, 1:] + score[:-1, :-1]
    return (np.array(np.unravel_index(np.argmax(tiles), tiles.shape)) + 1) * TILE_PX / 2
