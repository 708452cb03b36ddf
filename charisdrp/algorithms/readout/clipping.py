"""A mean that bad pixels do not move."""

import numpy as np

from ...native.arrays import Float64, Floats

CLIP_SIGMA = 4.5
FENCE_SPANS = 2
"""The middle three quarters of normal values span 2.3 sigma, so the first cut lies at 5.75 sigma."""


def clipped_mean(values: Floats, weights: Floats | None = None) -> Float64:
    """Along the last axis, without NaN and outliers, of which each side may have an eighth; 0 where nothing is left."""
    kept = np.isfinite(values) if weights is None else np.isfinite(values) & np.isfinite(weights)
    if values.shape[-1]:
        ordered, count = np.sort(np.where(kept, values, np.float32(1e30))), kept.sum(axis=-1, keepdims=True)
        low, high = (np.take_along_axis(ordered, index, -1) for index in (count // 8, count - 1 - count // 8))
        kept &= (values >= low - FENCE_SPANS * (high - low)) & (values <= high + FENCE_SPANS * (high - low))
    values = np.where(kept, values, np.float32(0))
    weights = kept.astype(np.float32) if weights is None else np.where(kept, weights, np.float32(0))
    total = np.maximum(weights.sum(axis=-1), 1e-30)
    squares = np.square(values - (np.vecdot(weights, values) / total)[..., None])
    weights = weights * (squares <= (CLIP_SIGMA**2 * np.vecdot(weights, squares) / total)[..., None])
    return (np.vecdot(weights, values) / np.maximum(weights.sum(axis=-1), 1e-30)).astype(float)
