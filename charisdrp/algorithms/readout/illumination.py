"""Where a count rate shows spectra, and which channels lack them."""

import numpy as np

from ...native.arrays import Float32, Float64, Mask

BANDS = 64
HALF_BAND_ROWS = 6
LIT_SIGMA = 4
"""In both halves of a band."""
MIN_SHARING_CHANNELS = 4
STRAY_SHARE = 1e-3
"""Of all places: so many can be lit by hot pixels, but not three in one band of one channel."""
EDGE_PX = 16
EDGE_LEVEL = 1.5
"""Light above it does not fade out of sight from one channel to the next."""
DARK_SHARE = 0.15
"""A channel is dark if fewer of its places are lit than this share of its neighbours'."""


def light_levels(rate: Float32, ivar: Float32, channel_sigma: Float64) -> tuple[Float32, Float32]:
    """How far columns stand out in bands of rows, (bands, channels, columns of a channel); and for each channel, the
    bar above which a place counts as lit.

    A band has the lower level of its two halves, so hot pixels and cosmic rays do not show.
    """
    channels, height = len(channel_sigma), min(HALF_BAND_ROWS, len(rate) // 2)
    starts = np.linspace(0, len(rate) - 2 * height, min(BANDS, len(rate) // (2 * height))).astype(int)
    rows = starts[:, None, None] + np.arange(2 * height).reshape(2, -1)
    used = ivar[rows] > 0
    counts = used.sum(axis=2, dtype=np.float32).reshape(len(starts), 2, channels, -1)
    levels = (rate[rows] * used).sum(axis=2).reshape(counts.shape) / np.maximum(counts, 1)
    levels = (levels - _quantile(levels, 0.5, axis=-1)) * (counts > 0)
    sigma = np.maximum(channel_sigma, 1e-6).astype(np.float32)[:, None]
    for parity in range(min(2, channels)):
        part = levels[:, :, parity::2]
        if part.shape[2] >= MIN_SHARING_CHANNELS:
            # Where a pattern matters it is most of the noise, so the noise stands in for the coupling.
            part -= sigma[parity::2] * _quantile(part / sigma[parity::2], 0.3, axis=2)
            part -= _quantile(part, 0.5, axis=-1)
    # Light only adds, so the lower side gives the noise; the quieter bands give it best.
    noise = _quantile(-_quantile(levels, 0.16, axis=-1).mean(axis=1, keepdims=True), 0.3, axis=0)
    return (levels * np.sqrt(counts / height)).min(axis=1), LIT_SIGMA * np.clip(noise, 0.03 * sigma, sigma).ravel()


def is_blank(levels: Float32, bars: Float32, rate: Float32, channel_sigma: Float64) -> bool:
    """Whether there is neither a spectrum nor even light."""
    lit = levels > bars[:, None]
    spectra = lit.mean() > STRAY_SHARE or lit.sum(axis=-1).max() >= 3
    return not (spectra or np.median(rate[::64]) > 2 * channel_sigma.max())


def unlit_channels(levels: Float32, bars: Float32) -> Mask:
    """The channels that show no light, though the light beside them runs right up to their edge."""
    bands, channels, _ = levels.shape
    lit, dead = np.count_nonzero(levels > bars[:, None], axis=(0, 2)), np.zeros(channels, bool)
    first, last = (levels[..., edge].max(axis=-1) for edge in (np.s_[:EDGE_PX], np.s_[-EDGE_PX:]))
    # A run of dark channels is judged by the live ones at its ends.
    for start in range(channels):
        for stop in range(start + 1, channels + 1):
            sides = {side: edge[:, side] for side, edge in ((start - 1, last), (stop, first)) if 0 <= side < channels}
            if not sides or lit[stop - 1] > DARK_SHARE * lit.max():
                break
            bar = bars[max(start - 1, 0) : stop + 1].max()  # the same for all, or a noisy channel would seem dark
            reached = np.array(list(sides.values())) > EDGE_LEVEL * bar
            # Light in the same rows on both sides; or so widespread that it is no star that ends at the edge.
            crossing = len(sides) == 2 and reached.all(axis=0).sum() >= 3
            if crossing or reached.sum(axis=1).min() >= max(3, bands / 4):
                beside = min(np.count_nonzero(levels[:, side] > bar) for side in sides)
                dead[start:stop] |= lit[start:stop].max() <= DARK_SHARE * beside
    return dead


def _quantile(values: Float32, share: float, *, axis: int) -> Float32:
    """The nearest value, with the axis kept; much faster than NumPy's."""
    return np.sort(values, axis=axis).take([int(share * values.shape[axis])], axis=axis)
