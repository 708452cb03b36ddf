"""Flags and figures of merit of an extraction."""

import numpy as np

from ..arrays import Float32, Float64, Floats, Indices, UInt8
from ..optics.templates import Templates
from ..parallel import map_blocks

ROWS_PER_BLOCK = 64
PREVIEW_PX = 128
OUTLIER_SHARE = 0.3


def spot_flags(pixel_flags: UInt8, x: Float64, y: Float64) -> UInt8:
    """For each spot, the union of the flags of the 2 x 2 pixels about its centre."""
    height, width = pixel_flags.shape
    column, row = np.clip(x.astype(np.intp), 0, width - 2), np.clip(y.astype(np.intp), 0, height - 2)
    corner, flat = row * width + column, pixel_flags.ravel()
    return flat[corner] | flat[corner + 1] | flat[corner + width] | flat[corner + width + 1]


def excess_variance(templates: Templates, residual: Float32, ivar: Float32) -> Float32:
    """By lenslet: the mean chi-squared of the pixels under its spectrum, where that is above 1.

    Noise alone gives about 0.7, since the fit takes its share, so only a model that misses the light exceeds 1.
    """
    squares, used = np.empty_like(ivar), np.empty_like(ivar)

    def fill(start: int, stop: int) -> None:
        rows = slice(start, stop)
        np.multiply(residual[rows] ** 2, ivar[rows], out=squares[rows])
        used[rows] = ivar[rows] > 0

    map_blocks(fill, len(ivar), ROWS_PER_BLOCK)
    chi2, weight = (templates.project(image).sum(axis=1) for image in (squares, used))
    return np.maximum(chi2 / np.maximum(weight, np.float32(1e-20)), 1)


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
