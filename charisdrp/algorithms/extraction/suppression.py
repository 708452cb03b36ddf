"""Correlated read noise, from the residuals of a first extraction: Brandt et al. 2017, section 5.3."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from ...native.arrays import Float32, Float64, Mask
from ...native.threads import map_blocks
from ..statistics import MAD_TO_SIGMA

ROWS_PER_BLOCK = 32
ALTERNATIONS = 3
SAMPLE_STRIDE = 8  # couplings and noise levels need only every eighth row
TRIM_SIGMA = 4.0
MIN_COUPLING = 0.2  # of the typical one; a channel with less says little of its pattern

Scalar = TypeVar("Scalar", bound=np.generic)


@dataclass(frozen=True, eq=False)
class FittedPatterns:
    image: Float32
    """The two patterns, times each channel's coupling."""
    remaining_variance: Float64
    """By channel: what is left in the pixels used."""


def fit_read_noise(residual: Float32, used: Mask, channels: int) -> FittedPatterns:
    """Fit one pattern for the even channels and one for the odd, as trimmed means over the `used` pixels."""
    values, weights = _by_channel(residual[::SAMPLE_STRIDE], channels), _by_channel(used[::SAMPLE_STRIDE], channels)
    # The undispersed background is no noise, and must not be spread by the couplings.
    levels = _channel_medians(values, weights)
    values = values - levels
    couplings = np.ones_like(levels)
    sigma = MAD_TO_SIGMA * _channel_medians(np.abs(values), weights)
    for _ in range(ALTERNATIONS):
        pattern = _trimmed_mean(values, weights, couplings, sigma)
        kept = weights & (np.abs(values - couplings * pattern) < TRIM_SIGMA * sigma)
        power = (kept * pattern**2).sum(axis=(0, 3), keepdims=True)
        couplings = (kept * pattern * values).sum(axis=(0, 3), keepdims=True) / (power + np.float32(1e-20))
        sigma = MAD_TO_SIGMA * _channel_medians(np.abs(values - couplings * pattern), weights)

    image = np.empty_like(residual)

    def fit_rows(start: int, stop: int) -> None:
        block, chosen = _by_channel(residual[start:stop], channels) - levels, _by_channel(used[start:stop], channels)
        image[start:stop] = (couplings * _trimmed_mean(block, chosen, couplings, sigma)).reshape(stop - start, -1)

    map_blocks(fit_rows, len(residual), ROWS_PER_BLOCK)
    # A mean of n values takes 1/n of their variance, and adds as much to the pixels that were not among them.
    count = max(weights.sum(axis=1).mean(), 2)
    return FittedPatterns(image, sigma.ravel().astype(float) ** 2 * (count + 1) / (count - 1))


def _by_channel(image: NDArray[Scalar], channels: int) -> NDArray[Scalar]:
    """(rows, pairs of channels, parity, column in the channel)."""
    return image.reshape(len(image), channels // 2, 2, -1)


def _channel_medians(values: Float32, used: Mask) -> Float32:
    medians = np.zeros((1, *values.shape[1:3], 1), np.float32)
    for pair, parity in np.ndindex(values.shape[1:3]):
        chosen = values[:, pair, parity][used[:, pair, parity]]
        medians[0, pair, parity] = np.median(chosen) if chosen.size else 0
    return medians


def _trimmed_mean(values: Float32, used: Mask, couplings: Float32, sigma: Float32) -> Float32:
    """Trimmed about the median: one wild pixel would drag a mean away from all the others."""
    votes = used & (couplings > MIN_COUPLING * np.median(couplings, axis=1, keepdims=True))
    ranked = np.where(votes, values / np.maximum(couplings, np.float32(1e-6)), np.float32(1e30))
    ranked.sort(axis=1)
    count = votes.sum(axis=1, keepdims=True)
    middle = np.take_along_axis(ranked, np.concatenate([(count - 1).clip(0) // 2, count // 2], axis=1), axis=1)
    median = middle.mean(axis=1, keepdims=True) * (count > 0)
    weights = (used & (np.abs(values - couplings * median) < TRIM_SIGMA * sigma)) * couplings
    total = (weights * couplings).sum(axis=1, keepdims=True)
    return (weights * values).sum(axis=1, keepdims=True) / (total + np.float32(1e-20))
