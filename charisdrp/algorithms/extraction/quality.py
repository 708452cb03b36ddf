"""Flags and figures of merit of an extraction."""

import numpy as np

from ...native.arrays import Float32, Float64, Floats, Indices, UInt8
from ...native.threads import map_blocks

ROWS_PER_BLOCK = 64
LENSLETS_PER_BLOCK = 1024
PREVIEW_PX = 128
OUTLIER_SHARE = 0.3


def spot_flags(pixel_flags: UInt8, x: Float64, y: Float64) -> UInt8:
    """For each spot, the union of the flags of its core."""
    flags = np.empty(x.shape, np.uint8)

    def gather(start: int, stop: int) -> None:
        cores = _cores(x[start:stop], y[start:stop], pixel_flags.shape)
        np.bitwise_or.reduce(pixel_flags.take(cores), out=flags[start:stop])

    map_blocks(gather, len(x), LENSLETS_PER_BLOCK)
    return flags


def excess_variance(x: Float64, y: Float64, residual: Float32, ivar: Float32) -> Float32:
    """By lenslet: the mean chi-squared in the cores of its spots at (x, y), where that is above 1.

    Noise alone gives about 0.6, since the fit takes its share, so only a model that misses the light exceeds 1.
    """

    def measure(start: int, stop: int) -> Float32:
        cores = _cores(x[start:stop], y[start:stop], ivar.shape)
        weights = ivar.take(cores)
        chi2, count = (
            (values.sum(axis=0)).sum(axis=1) for values in (residual.take(cores) ** 2 * weights, np.sign(weights))
        )
        return np.maximum(chi2 / np.maximum(count, 1), 1)

    return np.concatenate(map_blocks(measure, len(x), LENSLETS_PER_BLOCK))


def _cores(x: Float64, y: Float64, shape: tuple[int, ...]) -> Indices:
    """(4, *x.shape): flat indices of the 2 x 2 pixels about each spot's centre."""
    column, row = np.clip(x.astype(np.intp), 0, shape[1] - 2), np.clip(y.astype(np.intp), 0, shape[0] - 2)
    return np.add.outer([0, 1, shape[1], shape[1] + 1], row * shape[1] + column)


def find_outliers(rate: Float32, residual: Float32, ivar: Float32, threshold_sigma: float) -> tuple[Indices, Indices]:
    """Rows and columns of the single pixels that a fit misses by far: hot or dead ones that the mask lacks.

    Each must also be off by a good share of the light about it, which an imperfect PSFlet never is.
    """

    def search(start: int, stop: int) -> Indices:
        rows = slice(start, stop)
        found = np.flatnonzero(residual[rows] ** 2 * ivar[rows] > threshold_sigma**2) + start * rate.shape[1]
        miss, model = residual.ravel()[found], rate.ravel()[found] - residual.ravel()[found]
        return found[np.abs(miss) > OUTLIER_SHARE * np.abs(model)]

    rows, columns = np.divmod(np.concatenate(map_blocks(search, len(rate), ROWS_PER_BLOCK)), rate.shape[1])
    steps = np.indices((5, 5)).reshape(2, -1) - 2
    around = (rows[:, None] + steps[0]).clip(0, len(rate) - 1), (columns[:, None] + steps[1]).clip(0, rate.shape[1] - 1)
    miss, used, touching = residual[rows, columns], ivar[around] > 0, np.abs(steps).max(axis=0) == 1
    worst = miss**2 * ivar[rows, columns] >= (residual[around] ** 2 * ivar[around]).max(axis=1, initial=0)
    light = (np.abs(rate[around] - residual[around]) * used)[:, touching].max(axis=1, initial=0)
    alike = (np.sign(miss)[:, None] * residual[around] * used)[:, touching].max(axis=1, initial=0)
    chosen = worst & (np.abs(miss) > OUTLIER_SHARE * light) & (np.abs(miss) > 2 * alike)
    return rows[chosen], columns[chosen]


def preview_window(x: Float64, y: Float64, spectra: Floats, shape: tuple[int, ...]) -> tuple[slice, slice]:
    """Rows and columns of a small piece of the detector about the brightest lenslets."""
    brightest = np.argsort(spectra[:, spectra.shape[1] // 4 : 1 + 3 * spectra.shape[1] // 4].sum(axis=1))[
        -len(x) // 200 :
    ]
    starts = (
        int(np.clip(np.median(at[brightest]) - PREVIEW_PX / 2, 0, max(size - PREVIEW_PX, 0)))
        for at, size in zip((y, x), shape, strict=True)
    )
    rows, columns = (slice(start, start + PREVIEW_PX) for start in starts)
    return rows, columns
