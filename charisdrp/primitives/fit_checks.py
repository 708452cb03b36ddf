"""The doubts that the extraction has evidence for: docs/verdict.md."""

import numpy as np

from ..algorithms.extraction.misfit import BLOCK_PX, misfit_share
from ..algorithms.extraction.sampling import Sample, choose_sample
from ..algorithms.extraction.search import RoughShift, search_shift
from ..algorithms.optics.bins import Bins
from ..algorithms.optics.table import MAX_TILT_PX, SpotTable
from ..files.cards import Cards, card_number
from ..native.arrays import Float32, Float64
from ..products.calibration import Calibration
from ..products.ramp import Ramp
from ..products.verdict import doubt

LARGE_SHIFT_PX = 0.5  # flexure within a night is up to half of that
BRIGHT_SIGNAL_TO_NOISE = 10.0
MAX_MISFIT_SHARE = 0.01
MAX_TILE_MISFIT_SHARE = 0.15
CAUSES = "is the flat old, or its wavelength or mode wrong?"
UNCORRECTED = np.full(2, np.nan)


def search_best_tile(ramp: Ramp, calibration: Calibration, rate: Float32, ivar: Float32) -> tuple[Sample, RoughShift]:
    """Where the shift is best measured, and roughly how far the spectra there lie from where `calibration` has them."""
    reference, detector = calibration.reference, calibration.instrument.detector
    x, y = calibration.positions(calibration.wavelengths_nm())
    sample = choose_sample(x, y, rate, ivar)
    near = sample.tile[1]
    if not near.any() or np.ptp(x[near], axis=1).max() > MAX_TILT_PX:  # no template can be drawn
        return sample, RoughShift(np.zeros(2), np.inf, 0.0, 0.0)
    u, v = (axis.ravel()[calibration.lenslets[near]] for axis in calibration.instrument.grid.coordinates())
    bins = Bins.flat(calibration.mode.bin_edges_nm(), reference.throughput)
    psflets = reference.psflets.near(sample.tile_centre_px, detector.shape)  # a whole table would take far longer
    table = SpotTable.build(psflets, bins.sloped(), reference.solution, u, v, detector.shape)
    return sample, search_shift(
        table,
        bins,
        x[near],
        y[near],
        rate,
        ivar,
        centre_px=sample.tile_centre_px,
        channel_width_px=detector.channel_width_px,
        noise_fraction=card_number(ramp.cards, "NOISEFAC") or 0.0,
    )


def judge_shift(sample: Sample, rough: RoughShift, corrected_px: Float64) -> Cards:
    """A doubt if the shift is large, or unsure under a bright star. NaN in `corrected_px` means not corrected."""
    shift_px = np.where(np.isnan(corrected_px), rough.shift_px, corrected_px)
    large = np.abs(shift_px) > LARGE_SHIFT_PX
    bright = sample.starlit and rough.signal_to_noise > BRIGHT_SIGNAL_TO_NOISE
    if bright and np.isinf(rough.error_y_px):
        return doubt("shift", f"the shift of the spectra is unsure although the frame is bright: {CAUSES}")
    if not large.any():
        return {}
    where = f"{shift_px[0]:+.1f} pixel in x and {shift_px[1]:+.1f} in y from their calibration"
    outcome = "not corrected" if np.isnan(corrected_px[large]).any() else "corrected"
    return doubt("shift", f"the spectra lie {where}, which was {outcome}: {CAUSES}")


def judge_residual(ramp: Ramp, calibration: Calibration, residual: Float32, ivar: Float32) -> Cards:
    """After a fit of the whole frame: its misfit, and any large shift that no step has fitted."""
    inner = np.s_[BLOCK_PX:-BLOCK_PX, BLOCK_PX:-BLOCK_PX]  # the edges have light of lenslets that are not modelled
    share = misfit_share(ramp.rate[inner], residual[inner], ivar[inner])
    cards: Cards = {"MISFIT": (round(share, 4), "Share of the detector that the model misses")}
    if share > MAX_MISFIT_SHARE:
        cards = {**cards, **doubt("misfit", f"the model of the spectra does not fit {share:.0%} of the detector")}
    if calibration.shift is None:
        cards = {
            **cards,
            **judge_shift(*search_best_tile(ramp, calibration, ramp.rate, ramp.total_ivar()), UNCORRECTED),
        }
    return cards


def judge_best_tile(ramp: Ramp, calibration: Calibration, ivar: Float32) -> Cards:
    """The same for an extraction that fits no model, from a fit of one tile."""
    sample, rough = search_best_tile(ramp, calibration, ramp.rate, ivar)
    cards = judge_shift(sample, rough, UNCORRECTED) if calibration.shift is None else {}
    if rough.misfit_share > MAX_TILE_MISFIT_SHARE:
        return {**cards, **doubt("misfit", "the model of the spectra does not fit the brightest part of the detector")}
    return cards
