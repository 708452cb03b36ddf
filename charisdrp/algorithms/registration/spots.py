"""Measures the satellite spots of all slices with one model of their run with wavelength.

The spots lie in pairs on opposite sides of the star. Each pair has its own angle, and its own distance in proportion
to the wavelength. The star itself drifts, by what the atmospheric dispersion corrector leaves: a quadratic in
ln(wavelength).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...native.arrays import Complex, Float32, Float64
from .spot_search import Astrogrid, peak_contrast, prominence, search_spots
from .spot_stamps import AIRY_SIGMA_BEAMS, SIGMA, StampFit, Stamps, X, Y

MIN_PROMINENCE = {4: 6.0, 2: 12.0}
"""By the number of spots. Speckles come in opposite pairs, so two spots must stand out more than four."""
GUESS_FACTOR = 2.0
"""On those, for a grid that is only guessed: most such frames have none, and many grids are tried on each."""
CONCLUSIVE_EVIDENCE = 2.5
"""Times what is needed: no further grid is tried."""
POSITION_FLOOR_LENSLETS = 0.02
"""The error of a perfect spot, from its sampling and its not being Gaussian."""
DRIFT_PRIOR_LENSLETS = 3.0
"""Per unit of ln(wavelength), and of its square: holds the drift where the slices do not."""
STRETCH_PRIOR = 0.003
"""Of a whole slice's pattern. Where the throughput slopes, a slice's light is off its nominal wavelength."""
SKEW_PRIOR_BEAMS = 0.5
"""Holds the second pair near a right angle to the first, where only one of them is seen."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Spots:
    """Each array is (slices, spots). The spots go anticlockwise, from the first at -45 degrees or more from +x."""

    positions: Complex
    """x + iy in lenslets from 0. Their mean is the star."""
    peaks: Float64
    """Above the local background; 0 where a spot is masked, outside the field or too faint."""


def measure_spots(flux: Float32, ivar: Float32, beam_lenslets: Float64, grids: Sequence[Astrogrid]) -> Spots | None:
    """The spots of that one of `grids` which a (slices, rows, columns) cube with each slice's lambda/D shows best."""
    field = np.asarray(flux.any(axis=0))
    contrast = peak_contrast(flux, field, beam_lenslets)

    def evidence(grid: Astrogrid, positions: Complex) -> float:
        needed = MIN_PROMINENCE[grid.spots] * (GUESS_FACTOR if grid.guessed else 1)
        return prominence(contrast, field, positions) / needed

    proposals = []
    for grid, guesses in search_spots(contrast, beam_lenslets, grids):
        proposals.append((evidence(grid, guesses), grid, guesses))
        if proposals[-1][0] > CONCLUSIVE_EVIDENCE:
            break
    if not proposals:
        return None
    rough, grid, guesses = max(proposals, key=lambda proposal: proposal[0])
    spots = _refine(flux, ivar, beam_lenslets, guesses, grid) if rough > 0.5 else None
    return spots if spots is not None and evidence(grid, spots.positions) >= 1 else None


def _refine(flux: Float32, ivar: Float32, beam_lenslets: Float64, positions: Complex, grid: Astrogrid) -> Spots | None:
    sigmas = AIRY_SIGMA_BEAMS * beam_lenslets[:, None]
    for free in ((X, Y, SIGMA), (X, Y)):
        fit = Stamps(flux, ivar, beam_lenslets, positions).fit(sigmas, free=free)
        if np.count_nonzero(fit.weights.any(axis=0)) < 2:
            return None
        positions = _fit_pattern(fit, beam_lenslets, grid)
        # One width for all, so that no spot can widen to take in the speckle beside it.
        width = np.quantile(fit.sigmas / beam_lenslets[:, None], 0.5, weights=fit.weights, method="inverted_cdf")
        sigmas = width * beam_lenslets[:, None]
    first = np.argmin((np.angle(positions[0] - positions[0].mean()) + np.pi / 4) % (2 * np.pi))
    positions = np.roll(positions, -first, axis=1)
    return Spots(positions=positions, peaks=Stamps(flux, ivar, beam_lenslets, positions).fit(sigmas, free=()).peaks)


def _fit_pattern(fit: StampFit, beam_lenslets: Float64, grid: Astrogrid) -> Complex:
    """The model closest to the single positions. Those that a speckle or noise has led astray lose their weight."""
    drift = np.log(beam_lenslets / np.sqrt(beam_lenslets[0] * beam_lenslets[-1]))[:, None]
    arms = beam_lenslets[:, None] * grid.directions
    in_second_pair = np.abs(grid.directions.imag) > 0.5
    terms = np.broadcast_arrays(1, drift, drift**2, arms, arms * in_second_pair)
    design, measured = np.stack(terms, axis=-1).reshape(-1, len(terms)), fit.positions.ravel()
    prior = np.diag([0, DRIFT_PRIOR_LENSLETS**-2, DRIFT_PRIOR_LENSLETS**-2, 0, SKEW_PRIOR_BEAMS**-2])
    weights = stated = (fit.weights / (1 + fit.weights * POSITION_FLOOR_LENSLETS**2)).ravel()
    for _ in range(10):
        weighted = design.conj().T * weights
        model = design @ np.linalg.lstsq(weighted @ design + prior, weighted @ measured)[0]
        chi_squared = stated * np.abs(measured - model) ** 2
        weights = stated / (1 + chi_squared / max(2.0, 2 * np.median(chi_squared[stated > 0])))
    positions, trust = model.reshape(fit.positions.shape), weights.reshape(fit.positions.shape)
    arms = positions - positions.mean(axis=1, keepdims=True)
    outward = (trust * (arms.conj() * (fit.positions - positions)).real).sum(axis=1)
    stretch = outward / ((trust * np.abs(arms) ** 2).sum(axis=1) + STRETCH_PRIOR**-2)
    return positions + stretch[:, None] * arms
