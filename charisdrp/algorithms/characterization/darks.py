"""What a night's darks tell: which pixels have turned bad, and which frames are not dark."""

from collections.abc import Sequence

import numpy as np

from ...native.arrays import Float32, Float64, Mask
from ..extraction.offsets import nearest_pixels
from .pixels import neighbourhood
from .shared_noise import shared_noise

HOT_SIGMAS = 5
MIN_HOT_RATE = 0.2
"""Counts per read: about the noise of a ramp of 20 reads. Long darks show warmer pixels than are worth losing."""
SPOT_SHARE = 0.25
"""Any spot of light gives at least this share of its peak to a pixel beside it, and to one above or below."""
CLUSTER_SIGMAS = 15
TILE_PX = 32
MAX_CLUSTER_SHARE = 0.003
"""Where more of a tile and those around it stands out, it is light from the lenslets."""
LIT_SIGMAS = 3
MIN_LIT_PAIRS = 50
"""Of pixels one above the other. Telegraph pixels and cosmic rays light one pixel at a time."""
GLOW_CHANGE = 0.5
"""The thermal background may differ by this share between darks."""
STAR_CONTRAST = 5
"""Over the brightest tenth of the tiles, which no thermal background reaches."""
MIN_LAMP_RATE = 1.0
"""Counts per read, in the middle of a spectrum."""
GAP_PX = 3
"""From a microspectrum to the middle between it and the next."""
MAX_GLOW_BLUENESS = 0.4
"""The blue half of a band over the red half. A glow at 300 K has at most 0.25, in K."""


def without_patterns(rate: Float32, usable: Mask, channels: int) -> Float32:
    """A dark less the read noise that its channels share, which would hide warm pixels."""
    return rate - shared_noise(rate - neighbourhood(rate, usable)[0], usable, channels)


def new_hot_pixels(dark: Float32, usable: Mask) -> Mask:
    """Pixels and small clusters that stand out as no light can. The dark may show the spectra of a thermal glow."""
    level, scatter = neighbourhood(dark, usable)
    excess = np.where(usable, dark - level, np.float32(0))
    least = np.maximum(HOT_SIGMAS * scatter, np.float32(MIN_HOT_RATE))
    rows, columns = np.nonzero(excess > least)
    # A pixel that cannot be seen may be as bright as any.
    around, own = np.pad(np.where(usable, excess, np.inf), 1), excess[rows, columns]
    beside = np.maximum(around[rows + 1, columns], around[rows + 1, columns + 2])
    support = np.minimum(beside, np.maximum(around[rows, columns + 1], around[rows + 2, columns + 1]))
    alone = (own - support > least[rows, columns]) & (support < SPOT_SHARE * own)

    crowding = np.zeros(dark.shape, np.float32)
    crowding[rows, columns] = ~alone
    tiles = np.pad(_tile_means(crowding, np.ones_like(usable)), 1, mode="edge")
    crowded = np.lib.stride_tricks.sliding_window_view(tiles, (3, 3)).mean(axis=(2, 3)) > MAX_CLUSTER_SHARE
    clustered = ~crowded[rows // TILE_PX, columns // TILE_PX] & (
        own > CLUSTER_SIGMAS / HOT_SIGMAS * least[rows, columns]
    )
    hot = np.zeros_like(usable)
    hot[rows, columns] = alone | clustered
    return hot


def lit_frames(darks: Sequence[Float32], ivars: Sequence[Float32]) -> Mask:
    """Which darks of one mode have much more light than another somewhere, or show a star by themselves."""
    sigmas = [np.float32(np.median(ivar[::8][ivar[::8] > 0]) ** -0.5) for ivar in ivars]
    ceiling = np.full_like(darks[0], np.inf)
    for dark, ivar in zip(darks, ivars, strict=True):
        np.minimum(ceiling, (1 + GLOW_CHANGE) * np.maximum(dark, 0) + _margin(ivar), out=ceiling)
    lit = []
    for dark, ivar, sigma in zip(darks, ivars, sigmas, strict=True):
        above, seen = dark - _margin(ivar) > ceiling, (ivar[1:] > 0) & (ivar[:-1] > 0)
        tiles = np.maximum(_tile_means(np.minimum(dark[1:], dark[:-1]), seen), 0)
        # A cluster of hot pixels can raise one tile.
        has_star = np.count_nonzero(tiles > STAR_CONTRAST * (np.quantile(tiles, 0.9) + sigma)) > 2
        lit.append(has_star or np.count_nonzero(above[1:] & above[:-1]) >= MIN_LIT_PAIRS)
    return np.array(lit)


def has_blue_spectra(dark: Float32, usable: Mask, x: Float64, y: Float64) -> bool:
    """Whether most lenslets show light that no thermal glow has. Spots are (lenslets, ascending wavelengths)."""
    # Against the gaps on either side, so that undispersed light counts for nothing, however uneven.
    left, spots, right = (nearest_pixels(x + step_px, y, dark.shape) for step_px in (-GAP_PX, 0, GAP_PX))
    excess = dark[spots] - (dark[left] + dark[right]) / 2
    spectrum = np.median(np.where(usable[left] & usable[spots] & usable[right], excess, 0), axis=0)
    blue, red = (half.mean() for half in np.array_split(spectrum, 2))
    return bool(blue > MIN_LAMP_RATE + MAX_GLOW_BLUENESS * max(red, 0))


def _margin(ivar: Float32) -> Float32:
    return np.divide(LIT_SIGMAS, np.sqrt(np.maximum(ivar, np.float32(1e-30))), dtype=np.float32)


def _tile_means(image: Float32, usable: Mask) -> Float64:
    rows, columns = (np.arange(0, size, TILE_PX) for size in image.shape)
    total, count = (
        np.add.reduceat(np.add.reduceat(values, columns, axis=1, dtype=np.float32), rows, dtype=float)
        for values in (image * usable, usable)
    )
    return total / np.maximum(count, 1)
