"""Where a count rate shows light, and which channels lack it."""

import numpy as np

from ...native.arrays import Float32, Float64, Mask
from .detector import Detector

BAND_ROWS = 8
BAND_STRIDE_ROWS = 16
LIT_SIGMA = 2
"""Of one pixel. Noise alone keeps the level of a band below 0."""
MIN_LIT_PLACES = 8
EDGE_PX = 8
DARK_SHARE = 0.02
"""A channel is dark if fewer of its places are lit than this share of its brighter neighbour's."""


def light_levels(rate: Float32, ivar: Float32, channel_sigma: Float64, detector: Detector) -> Float32:
    """(bands, columns): the light in bands of rows, in units of the least that counts as lit.

    Each pixel counts for no more than the next one up, so hot pixels and cosmic rays do not show.
    """
    rows = np.arange(0, len(rate) - BAND_ROWS, BAND_STRIDE_ROWS)[:, None] + np.arange(BAND_ROWS + 1)
    rows = np.minimum(rows, len(rate) - 1)
    bands = rate[rows] * (ivar[rows] > 0)
    least = LIT_SIGMA * np.maximum(channel_sigma, 1e-6).astype(np.float32)[detector.column_channels]
    return np.minimum(bands[:, 1:], bands[:, :-1]).mean(axis=1) / least


def is_blank(levels: Float32) -> bool:
    return bool(len(levels)) and np.count_nonzero(levels > 1) < MIN_LIT_PLACES


def unlit_channels(levels: Float32, channel_sigma: Float64) -> Mask:
    """The channels that show no light, though the light beside them runs right up to their edge."""
    channels = len(channel_sigma)
    levels = levels.reshape(len(levels), channels, levels.shape[1] // channels)
    lit, sigma = np.count_nonzero(levels > 1, axis=(0, 2)), np.maximum(channel_sigma, 1e-6)
    dead = np.zeros(channels, bool)
    dark = lit <= DARK_SHARE * lit.max()

    def reaches(neighbour: int, edge: slice, channel: int) -> Mask:
        """The bands in which the neighbour's light is twice what both channels need to show it."""
        return levels[:, neighbour, edge].max(axis=1) > 2 * max(1, sigma[channel] / sigma[neighbour])

    # A run of dark channels is judged by the live ones at its ends.
    for start in range(channels):
        for stop in range(start + 1, channels + 1):
            if not dark[stop - 1]:
                break
            noisiest = start + int(np.argmax(sigma[start:stop]))
            sides = [(start - 1, np.s_[-EDGE_PX:]), (stop, np.s_[:EDGE_PX])]
            sides = [side for side in sides if 0 <= side[0] < channels]
            if sides and lit[start:stop].max() <= DARK_SHARE * max(lit[side[0]] for side in sides):
                crossing = np.count_nonzero(np.all([reaches(*side, noisiest) for side in sides], axis=0))
                # With one side to go by, a star that ends at the edge must not suffice.
                dead[start:stop] |= crossing >= (3 if len(sides) == 2 else max(3, len(levels) / 3))
    return dead
