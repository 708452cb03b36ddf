"""Pixels that the mask lacks, from the residuals of a fit. All are given as flat indices into the image."""

from collections.abc import Callable

import numpy as np

from ...native.arrays import Float32, Indices, Mask
from ...native.threads import map_blocks

ROWS_PER_BLOCK = 64
OUTLIER_SHARE = 0.3  # of the light; an imperfect PSFlet is never that far off
WILD_PULL = 50.0  # photon noise holds the pull of any true light below this, however bright
WILD_RANGE = 0.2  # of the largest pull; a lesser one may be its echo in the patterns or the background
MAX_WILD_SHARE = 1e-3  # of the pixels; if more are wild, it is the model that is wrong


def find_outliers(rate: Float32, residual: Float32, ivar: Float32, threshold_sigma: float | None) -> Indices:
    """The single pixels that a fit misses by far, and by a good share of the light about them: hot or dead ones."""
    if threshold_sigma is None:
        return np.empty(0, np.intp)
    found = _missed(rate, residual, lambda rows: residual[rows] ** 2 * ivar[rows] > threshold_sigma**2)
    rows, columns = np.divmod(found, rate.shape[1])
    steps = np.indices((5, 5)).reshape(2, -1) - 2
    around = (rows[:, None] + steps[0]).clip(0, len(rate) - 1), (columns[:, None] + steps[1]).clip(0, rate.shape[1] - 1)
    miss, used, touching = residual[rows, columns], ivar[around] > 0, np.abs(steps).max(axis=0) == 1
    worst = miss**2 * ivar[rows, columns] >= (residual[around] ** 2 * ivar[around]).max(axis=1, initial=0)
    light = (np.abs(rate[around] - residual[around]) * used)[:, touching].max(axis=1, initial=0)
    alike = (np.sign(miss)[:, None] * residual[around] * used)[:, touching].max(axis=1, initial=0)
    chosen = worst & (np.abs(miss) > OUTLIER_SHARE * light) & (np.abs(miss) > 2 * alike)
    return found[chosen]


def find_wild_pixels(rate: Float32, residual: Float32, ivar: Float32) -> Indices:
    """The pixels, alone or in clusters, that pull hardest on what is shared over the detector.

    A pixel's pull is its weighted residual, in units of what a typical pixel's noise gives.
    """
    limit = WILD_PULL * np.sqrt(np.median(ivar[::17, ::17]))
    found = _missed(rate, residual, lambda rows: np.abs(residual[rows]) * ivar[rows] > limit)
    pulls = np.abs(residual.take(found)) * ivar.take(found)
    found = found[pulls > WILD_RANGE * pulls.max(initial=0)]
    return found if len(found) < MAX_WILD_SHARE * rate.size else found[:0]


def _missed(rate: Float32, residual: Float32, far: Callable[[slice], Mask]) -> Indices:
    """The pixels that are `far` off, of those that the fit misses by a good share of its model."""

    def search(start: int, stop: int) -> Indices:
        found = np.flatnonzero(far(slice(start, stop))) + start * rate.shape[1]
        miss = residual.take(found)
        return found[np.abs(miss) > OUTLIER_SHARE * np.abs(rate.take(found) - miss)]

    return np.concatenate(map_blocks(search, len(rate), ROWS_PER_BLOCK))
