"""Finds the spots of a monochromatic flat, knowing nothing of where they should be."""

import numpy as np
from scipy import ndimage

from ...errors import CharisdrpError
from ...native.arrays import Float32, Float64
from ..statistics import MAD_TO_SIGMA

SMOOTHING_PX = 0.8
SEPARATION_PX = 4  # a spot is the brightest point this far around, and has faded there
MIN_SIGMAS = 8
MIN_SHARE_OF_BRIGHT = 0.25  # keeps out the knots of diffraction spikes
MAX_TAIL = 0.3  # a spot has fallen to a few percent of its peak at SEPARATION_PX


def find_spots(rate: Float32, ivar: Float32, *, at_least: int) -> Float64:
    """(spots, 2): x and y of each peak of the lightly smoothed image. Pixels with `ivar` 0 are left out."""
    good = ivar > 0
    coverage = ndimage.gaussian_filter(good.astype(np.float32), SMOOTHING_PX)
    smooth = ndimage.gaussian_filter(rate * good, SMOOTHING_PX) / np.maximum(coverage, np.float32(0.1))
    sample = smooth[::3, ::3]
    level = np.median(sample)
    # The darker half of the pixels holds no spots.
    noise = MAD_TO_SIGMA * (level - np.percentile(sample, 25))
    smooth -= level

    peaks = (smooth == ndimage.maximum_filter(smooth, 2 * SEPARATION_PX + 1)) & (smooth > MIN_SIGMAS * noise)
    rows, columns = np.add(np.nonzero(peaks[SEPARATION_PX:-SEPARATION_PX, 1:-1]), [[SEPARATION_PX], [1]])
    heights = smooth[rows, columns]
    if len(heights) < at_least:
        raise CharisdrpError(f"shows no spots of a laser ({len(heights)} peaks stand out; at least {at_least} should)")
    kept = (heights > MIN_SHARE_OF_BRIGHT * np.sort(heights)[-at_least]) & (coverage[rows, columns] > 0.9)
    rows, columns, heights = rows[kept], columns[kept], heights[kept]
    tails = np.maximum(smooth[rows - SEPARATION_PX, columns], smooth[rows + SEPARATION_PX, columns])
    if not kept.any() or np.median(tails / heights) > MAX_TAIL:
        raise CharisdrpError("shows no spots of a laser, but spectra or even light")
    x = columns + _vertex(smooth[rows, columns - 1] / heights, smooth[rows, columns + 1] / heights)
    y = rows + _vertex(smooth[rows - 1, columns] / heights, smooth[rows + 1, columns] / heights)
    return np.column_stack([x, y])


def _vertex(before: Float32, after: Float32) -> Float64:
    """The centre of a Gaussian through the values at -1 and 1, and through 1 at 0."""
    low, high = np.log(np.clip([before, after], 1e-3, 1 - 1e-6), dtype=float)
    return (low - high) / (2 * (low + high))
