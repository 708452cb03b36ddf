"""The shift and the blur of one exposure against its calibration, as smooth fields: docs/method.md."""

from dataclasses import dataclass
from itertools import compress

import numpy as np

from ...native.arrays import Float32, Float64, Mask
from ..optics.shift import ShiftField, shift_powers, shift_terms
from ..optics.table import SpotTable
from .offsets import BEST_PRECISION_PX, fit_field, measure_offsets
from .sampling import TILE_PX, Sample
from .search import RoughShift

SCATTER = (0.02, BEST_PRECISION_PX, 0.01)  # of single lenslets about the field: the two shifts, and the blur
PRIOR_BLUR_PX2 = 0.05
NOISE_IVAR_PER_BIN = 0.7  # in pixels^-2: what noise alone, fitted as a spectrum, seems to tell
MIN_REAL_SHARE = 0.5
LENSLETS_PER_GROUP = 16
PRIOR_DECAY = 0.4  # of the expected coefficient, from one polynomial degree to the next
MEASURED_BELOW_PRIOR = 0.3  # a shift counts as measured once its error is this share of the prior
MAX_STEPS = 8
ROUGH_ACCURACY_PX = 0.1  # in y, however bright the tile
MAX_STRAY_PX = 0.4  # from the rough shift in y, however unsure that is; beyond lies a false minimum
LAST_STEP_PX = (0.1, 0.015)  # x converges at once; y does so slowly where the lenslets are faint


@dataclass(frozen=True, eq=False)
class Flexure:
    field: ShiftField
    error_px: Float64
    """Of the field's mean, in x and in y; the prior's width where the frame says nothing."""
    measured: Mask
    """In x and in y. A shift that was not measured is the search's, which is zero in a faint frame."""


def fit_flexure(
    table: SpotTable,
    x: Float64,
    y: Float64,
    rate: Float32,
    ivar: Float32,
    *,
    sample: Sample,
    rough: RoughShift,
    along_dispersion: bool,
    blur: bool,
    spill_table: SpotTable | None,
    degree: int,
    prior_px: float,
    channel_width_px: int,
) -> Flexure:
    """The field that moves the spots at (x, y), each (lenslets, bins), onto the light in `rate`.

    The fit begins at the `rough` shift, on which its prior is centred too. Along y it has false minima about a bin
    apart, and imperfect PSFlets can draw it to one; if it strays, the rough shift holds for the whole detector.
    """
    fitted_fields = [True, along_dispersion, blur]
    start_px, rough_error_px = rough.shift_px * fitted_fields[:2], np.hypot(rough.error_y_px, ROUGH_ACCURACY_PX)
    centres, x, y = sample.centres, x + start_px[0], y + start_px[1]
    tile_terms = shift_terms(sample.tile_centre_px[:1], sample.tile_centre_px[1:], rate.shape, degree)[0]
    all_terms = shift_terms(centres[0], centres[1], rate.shape, degree)
    priors = np.outer([prior_px, prior_px, PRIOR_BLUR_PX2], PRIOR_DECAY ** np.sum(shift_powers(degree), axis=1))
    coefficients, errors = np.zeros_like(priors), priors[:, 0].copy()

    def iterate(chosen: Mask, count: int) -> None:
        """Fit the first `count` coefficients of each field."""
        modelled = np.flatnonzero(chosen[1])
        modelled = modelled[np.argsort(centres[0, modelled] // TILE_PX[0], kind="stable")]  # by strip, for the cache
        sampled, terms = np.flatnonzero(chosen[0, modelled]), all_terms[modelled]
        for _ in range(MAX_STEPS if len(sampled) else 0):
            shifts_px = coefficients[:2] @ terms.T
            moved = x[modelled] + shifts_px[0, :, None], y[modelled] + shifts_px[1, :, None]
            offsets = measure_offsets(
                table, *moved, rate, ivar, channel_width_px=channel_width_px, measured=sampled, spill_table=spill_table
            )
            applied = np.pad(shifts_px[:, sampled], [(0, 1), (0, 0)])  # the model is never blurred
            for which in compress(range(3), fitted_fields):
                share = _real_share(offsets.ivar[which] / x.shape[1], offsets.signal_to_noise)
                used = offsets.lit & (share > MIN_REAL_SHARE)
                values = applied[which, used] + offsets.steps[which, used] / share[used]
                points = terms[sampled[used], :count], values, (offsets.ivar[which] * share**2)[used]
                fitted, covariance = fit_field(*points, scatter=SCATTER[which], prior=priors[which, :count])
                coefficients[which, :count], errors[which] = fitted, np.sqrt(covariance[0, 0])
            if max(abs(coefficients[1] @ tile_terms), abs(coefficients[1, 0])) > min(
                2.5 * rough_error_px, MAX_STRAY_PX
            ):
                coefficients[1], errors[1], fitted_fields[1] = 0, prior_px, False
            steps_px = np.abs(coefficients[:2] @ terms.T - shifts_px)[:, sampled[offsets.lit]]
            if (steps_px.sum(axis=1) <= np.multiply(LAST_STEP_PX, offsets.lit.sum())).all():
                break

    iterate(sample.tile, 1)  # cheap, and brings the whole sample within a step or two
    iterate(sample.tile | sample.strips, priors.shape[1])
    measured = errors[:2] < MEASURED_BELOW_PRIOR * prior_px
    coefficients[np.flatnonzero(~measured)] = 0
    coefficients[:2, 0] += start_px
    if along_dispersion and not measured[1] and np.isfinite(rough_error_px):
        errors[1], measured[1] = rough_error_px, True
    field = ShiftField(coefficients[:2], degree, table.detector_shape, coefficients[2])
    return Flexure(field, errors[:2], measured)


def _real_share(ivar_per_bin: Float64, signal_to_noise: Float64) -> Float64:
    """How much of each lenslet's information comes from its light, not from the noise in its fitted spectrum.

    Lenslets of like brightness answer together; judged one by one, those with lucky noise would pass for the best.
    """
    order, size = np.argsort(-signal_to_noise), min(LENSLETS_PER_GROUP, len(ivar_per_bin))
    groups = len(order) // size  # the few that are left over join the faintest
    medians = np.median(ivar_per_bin[order[: groups * size]].reshape(groups, size), axis=1)
    return (
        1
        - NOISE_IVAR_PER_BIN
        / np.maximum(medians, NOISE_IVAR_PER_BIN)[np.minimum(np.argsort(order) // size, groups - 1)]
    )
