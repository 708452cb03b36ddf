"""A mean that bad pixels do not move."""

import numpy as np

from ...native.arrays import Float64, Floats

CLIP_SIGMA = 4.5


def clipped_mean(values: Floats, weights: Floats | None = None) -> Float64:
    """Along the last axis, without outliers and NaN; 0 where nothing is left."""
    kept = np.isfinite(values) if weights is None else np.isfinite(values) & np.isfinite(weights)
    values = np.where(kept, values, np.float32(0))
    weights = kept.astype(np.float32) if weights is None else np.where(kept, weights, np.float32(0))
    for _ in range(3):
        total = np.maximum(weights.sum(axis=-1), 1e-30)
        mean = np.vecdot(weights, values) / total
        squares = np.square(values - mean[..., None])
        weights = weights * (squares <= (CLIP_SIGMA**2 * np.vecdot(weights, squares) / total)[..., None])
    return (np.vecdot(weights, values) / np.maximum(weights.sum(axis=-1), 1e-30)).astype(float)
