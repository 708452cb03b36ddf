"""Replaces values that are far noisier than those of the neighbouring lenslets."""

import numpy as np

from ...native.arrays import Float32, Indices, Mask


def find_poor_values(ivar: Float32, neighbours: Indices, max_variance_ratio: float) -> Mask:
    """Values (lenslets, slices) without weight, or with a variance that many times the median of their neighbours'.

    `neighbours` (lenslets, n) holds rows of `ivar`, or -1. The median spares the peak of a bright source.
    """
    padded = np.vstack([ivar, np.zeros_like(ivar[:1])])
    best = np.zeros_like(ivar)
    for column in neighbours.T:
        np.maximum(best, padded[column], out=best)
    lenslets, slices = np.nonzero(ivar * max_variance_ratio < best)
    around = np.sort(padded[neighbours[lenslets], slices[:, None]], axis=1)[:, ::-1]
    median = around[np.arange(len(around)), np.count_nonzero(around, axis=1) // 2]
    poor = ivar <= 0
    poor[lenslets, slices] |= ivar[lenslets, slices] * max_variance_ratio < median
    return poor


def fill_from_neighbours(flux: Float32, poor: Mask, neighbours: Indices) -> Float32:
    """Set the poor values to the mean of their sound neighbours, working inward; 0 where none can be reached."""
    filled = np.vstack([np.where(poor, np.float32(0), flux), np.zeros_like(flux[:1])])
    known = np.vstack([~poor, np.zeros_like(poor[:1])])
    lenslets, slices = np.nonzero(poor)
    while len(lenslets):
        around = neighbours[lenslets], slices[:, None]
        count = known[around].sum(axis=1)
        reached = count > 0
        if not reached.any():
            break
        filled[lenslets[reached], slices[reached]] = filled[around].sum(axis=1)[reached] / count[reached]
        known[lenslets[reached], slices[reached]] = True
        lenslets, slices = lenslets[~reached], slices[~reached]
    return filled[:-1]
