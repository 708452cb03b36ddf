"""Flags and figures of merit of an extraction."""

import numpy as np

from ...native.arrays import Float32, Float64, Floats, Indices, Mask, UInt8
from ...native.threads import map_blocks
from .offsets import nearest_pixels

LENSLETS_PER_BLOCK = 1024
PREVIEW_PX = 128
MAX_BURNT_SHARE = 0.2  # of a lenslet's spots; a hot pixel that saturates takes fewer


def spot_flags(pixel_flags: UInt8, x: Float64, y: Float64) -> UInt8:
    """For each spot, the union of the flags of its core."""
    flags = np.empty(x.shape, np.uint8)

    def gather(start: int, stop: int) -> None:
        cores = _cores(x[start:stop], y[start:stop], pixel_flags.shape)
        np.bitwise_or.reduce(pixel_flags.take(cores), out=flags[start:stop])

    map_blocks(gather, len(x), LENSLETS_PER_BLOCK)
    return flags


def burnt_out(pixel_flags: UInt8, ivar: Float32, x: Float64, y: Float64, *, saturated: int) -> Mask:
    """The lenslets whose spots at (x, y) have lost their peaks to saturation, so that a fit sees only far wings."""
    peaks = nearest_pixels(x, y, ivar.shape)
    burnt = (pixel_flags[peaks] & saturated != 0) & (ivar[peaks] == 0)
    return burnt.mean(axis=1) > MAX_BURNT_SHARE


def excess_variance(x: Float64, y: Float64, residual: Float32, ivar: Float32) -> Float32:
    """e_l of docs/method.md, equation (13): the mean chi-squared in the cores of the spots at (x, y), if above 1.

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
