"""The rough shift of one tile of the detector, free of false minima: docs/method.md, "The search"."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ...native.arrays import Float32, Float64, Mask
from ..optics.bins import Bins
from ..optics.table import SpotTable
from ..optics.templates import Templates
from .chi2 import CutoutFit, SpectraFit
from .misfit import misfit_share
from .sampling import TILE_PX, WING_REACH_PX

REACH_X_PX = 3  # any further, the next spectrum would be nearer
REACH_Y_PX = 8
CAUCHY_SIGMAS = 2.0
MIN_GAIN = 0.01  # of 1 + the cost; noise alone gives less
TRIALS_PX = np.linspace(-3, 3, 121)
CONTINUUM_DEGREE = 3
MAX_MATCHES = 5
LAST_MATCH_PX = 0.15
MAX_ERROR_PX = 0.25


@dataclass(frozen=True, eq=False)
class RoughShift:
    shift_px: Float64
    """In x and in y; zero unless the tile shows otherwise."""
    error_y_px: float
    """Infinite if the tile's spectrum is too faint or too ragged to show the band's edges."""
    signal_to_noise: float
    """The rms over the tile's pixels."""
    misfit_share: float
    """Of the tile, at that shift."""


def search_shift(
    table: SpotTable,
    bins: Bins,
    x: Float64,
    y: Float64,
    rate: Float32,
    ivar: Float32,
    *,
    centre_px: Float64,
    channel_width_px: int,
    noise_fraction: float = 0.0,
) -> RoughShift:
    """How far the light in the tile about `centre_px` lies from the spots at (x, y), each (lenslets, bins).

    `bins` are flat, and `table` has them sloped. It has one region, since the tile is cut out of the detector.
    `noise_fraction` is the share of the rate that `ivar` counts as an error; it makes no star less bright.
    """
    left, top = (centre_px - TILE_PX / 2).astype(int)
    inside = (np.abs(np.column_stack([x.mean(axis=1), y.mean(axis=1)]) - centre_px) <= TILE_PX / 2).all(axis=1)
    reach_px = 2 * WING_REACH_PX + np.array([0, 2 * int(np.ptp(y, axis=1).max())])
    x0, y0 = max(left - reach_px[0], 0) // channel_width_px * channel_width_px, max(top - reach_px[1], 0)
    piece = np.s_[y0 : top + TILE_PX[1] + reach_px[1], x0 : left + TILE_PX[0] + reach_px[0]]
    rate, ivar = np.ascontiguousarray(rate[piece]), np.ascontiguousarray(ivar[piece])
    table = replace(table, detector_shape=(len(rate), rate.shape[1]))
    tile = np.s_[top - y0 : top - y0 + TILE_PX[1], left - x0 : left - x0 + TILE_PX[0]]

    @cache
    def fit(dx_px: float, dy_px: float) -> SpectraFit:
        templates = Templates(table, x - x0 + dx_px, y - y0 + dy_px)
        return CutoutFit(templates, ivar, background=True, channel_width_px=channel_width_px).fit(rate, refinements=1)

    @cache
    def cost(dx_px: float) -> float:
        """E of equation (4)."""
        residual = fit(dx_px, 0).residual[tile]
        chi2 = (residual - np.median(residual[::4])) ** 2 * ivar[tile]
        return CAUCHY_SIGMAS**2 * float(np.log1p(chi2 / CAUCHY_SIGMAS**2).mean())

    dx_px = dy_px = 0.0
    for step_px in (1, 1 / 3):
        while abs(trial_px := min(dx_px - step_px, dx_px + step_px, key=cost)) <= REACH_X_PX:
            if not cost(trial_px) < cost(dx_px) - MIN_GAIN * (1 + cost(dx_px)):
                break
            dx_px = trial_px
    if dx_px:
        below, above = (cost(dx_px + side_px) - cost(dx_px) for side_px in (-step_px, step_px))
        dx_px += step_px * float(np.clip((below - above) / (2 * max(below + above, 1e-9)), -0.5, 0.5))

    for _ in range(MAX_MATCHES):
        step_px, error_px = _match_throughput(fit(dx_px, dy_px), inside, bins, (y - y[:, :1]).mean(axis=0))
        if abs(step_px) < LAST_MATCH_PX:
            break
        dy_px = float(np.clip(dy_px + step_px, -REACH_Y_PX, REACH_Y_PX))
    if error_px > MAX_ERROR_PX or abs(step_px) >= LAST_MATCH_PX:
        dy_px, error_px = 0, np.inf
    elif abs(dy_px) < 2 * error_px:
        dy_px = 0

    residual = fit(dx_px, dy_px).residual[tile]
    noise_ivar = ivar[tile] / np.maximum(1 - ivar[tile] * (noise_fraction * rate[tile]) ** 2, np.float32(1e-3))
    signal_to_noise = float(np.sqrt(np.mean((rate[tile] - residual) ** 2 * noise_ivar, dtype=float)))
    share = misfit_share(rate[tile], residual, ivar[tile])
    return RoughShift(np.array([dx_px, dy_px]), error_px, signal_to_noise, share)


def _match_throughput(fit: SpectraFit, chosen: Mask, bins: Bins, rows_px: Float64) -> tuple[float, float]:
    """The shift in y at which the throughput, times a smooth continuum, best matches the lenslets' mean counts: (5).

    `rows_px` is where each bin lies along a spectrum. Also returns the error, from the scatter about that match.
    """
    count = len(rows_px)
    if count < 2 * (CONTINUUM_DEGREE + 2) or not chosen.any():
        return 0, np.inf
    throughput = bins.weights.sum(axis=1)
    counts = fit.spectra[chosen] * throughput
    # On one scale, the lenslets average out each other's speckles; the median ignores hot pixels.
    noise = np.sqrt(np.einsum("lbb->lb", fit.covariances.matrices[chosen])) * throughput
    scale = np.median(np.abs(counts) + noise, axis=1, keepdims=True)
    typical = np.sort(counts / scale, axis=0)[len(counts) // 8 : len(counts) - len(counts) // 8].mean(axis=0)

    bases = np.linalg.qr(_moved_spectra(bins, np.c_[TRIALS_PX] / np.gradient(rows_px)))[0]
    misses = typical - np.einsum("tbk,tk->tb", bases, typical @ bases)
    best = int(np.clip(np.argmin((misses**2).sum(axis=1)), 1, len(misses) - 2))
    slope = (misses[best + 1] - misses[best - 1]) / (TRIALS_PX[2] - TRIALS_PX[0])
    scatter = (misses[best] ** 2).sum() / (count - bases.shape[2] - 1)
    return float(TRIALS_PX[best]), float(np.sqrt((scatter + 1e-30) / (slope @ slope + 1e-30)))


def _moved_spectra(bins: Bins, moves: Float64) -> Float64:
    """(trials, bins, terms): what the counts of a smooth source are made of, moved by `moves` (trials, bins) bins."""
    count, throughput = len(bins.weights), bins.weights.ravel()
    dry = np.minimum(np.maximum.accumulate(throughput), np.maximum.accumulate(throughput[::-1])[::-1])

    def moved(steps: Float64) -> Float64:
        passed = np.concatenate([[0], np.cumsum(steps)]) / bins.weights.sum(axis=1).max()
        edges, starts = np.linspace(0, count, len(passed)), np.arange(count) - moves
        return (np.interp(starts + 1, edges, passed) - np.interp(starts, edges, passed))[..., None]

    continuum = np.polynomial.legendre.legvander(np.linspace(-1, 1, count), CONTINUUM_DEGREE)
    # The last term allows for more or less water than the reference data has, or for none, as before a lamp.
    return np.concatenate([moved(throughput) * continuum, moved(dry)], axis=2)
