"""Combines repeated measurements."""

import numpy as np

from ...native.arrays import Float32

CLIP_SIGMAS = 5
CLIP_SHARE = 0.05  # bright measurements differ by more than their noise


def mean_near_median(values: Float32, ivar: Float32) -> tuple[Float32, Float32]:
    """The mean along the first axis of the values near their median, and its inverse variance; 0 where none is.

    Of two middle values the lower counts as the median, since cosmic rays only add. Each layer has one weight: a
    value's own variance rises with its noise, and would bias the mean.
    """
    usable = ivar > 0
    ordered = np.sort(np.where(usable, values, np.inf), axis=0)
    counts = usable.sum(axis=0, keepdims=True)
    median = np.where(counts, np.take_along_axis(ordered, np.maximum(counts - 1, 0) // 2, axis=0), 0)
    excess = np.maximum(np.abs(values - median) - CLIP_SHARE * np.abs(median), 0)
    kept = usable & (excess**2 * ivar < 2 * CLIP_SIGMAS**2)  # the median has an error too
    weights = kept * ivar.mean(axis=tuple(range(1, ivar.ndim)), keepdims=True)
    weights /= np.maximum(weights.sum(axis=0), np.finfo(np.float32).tiny)
    variance = np.divide(weights**2, ivar, out=np.zeros_like(weights), where=kept).sum(axis=0)
    return (weights * values).sum(axis=0), np.divide(1, variance, out=np.zeros_like(variance), where=variance > 0)
