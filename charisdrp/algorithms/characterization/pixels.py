"""The pixel flat and the bad pixels (Brandt et al. 2017, section 4.3)."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from ...native.arrays import Float32, Mask
from ...native.threads import map_blocks
from ..statistics import MAD_TO_SIGMA
from .combination import mean_near_median
from .shared_noise import shared_noise

NEIGHBOURHOOD_PX = 32
ROWS_PER_BLOCK = 64
TYPICAL_WITHIN = 0.2  # only pixels this near their neighbours' level trace the illumination


def combine_images(rates: Sequence[Float32], ivars: Sequence[Float32]) -> tuple[Float32, Mask]:
    """The mean rate without cosmic rays, and where any image measured it."""

    def combine(start: int, stop: int) -> tuple[Float32, Float32]:
        return mean_near_median(*(np.array([image[start:stop] for image in images]) for images in (rates, ivars)))

    means, mean_ivars = zip(*map_blocks(combine, len(rates[0]), ROWS_PER_BLOCK), strict=True)
    return np.vstack(means), np.vstack(mean_ivars) > 0


def unevenness(rate: Float32, usable: Mask) -> float:
    """The typical scatter of neighbouring pixels over their level; infinite without light."""
    level, scatter = (np.median(image[::4, ::4]) for image in neighbourhood(rate, usable))
    return float(scatter / level) if level > 0 else np.inf


def hot_pixels(dark: Float32, usable: Mask, channels: int, *, sigmas: float) -> Mask:
    """Where the dark current lies `sigmas` times the neighbours' noise above theirs."""
    excess = dark - neighbourhood(dark, usable)[0]
    # The shared read noise would hide warm pixels.
    excess -= shared_noise(excess, usable, channels)
    level, scatter = neighbourhood(excess, usable)
    return usable & (excess - level > sigmas * scatter)


def high_pass_flat(light: Float32, usable: Mask, *, sigma_px: float) -> Float32:
    """`light` over its Gaussian-smoothed self; 1 where not `usable`. Dead pixels do not dim their surroundings."""
    level = neighbourhood(light, usable)[0]
    typical = usable & (np.abs(light - level) < TYPICAL_WITHIN * level)
    total, weight = (ndimage.gaussian_filter(image * typical, sigma_px) for image in (light, np.float32(1)))
    flat = np.divide(light * weight, total, out=np.zeros_like(light), where=total > 0)
    return np.where(usable, flat, np.float32(1))


def neighbourhood(image: Float32, usable: Mask) -> tuple[Float32, Float32]:
    """The median and the robust scatter of the square that holds each pixel."""
    side, (rows, columns) = NEIGHBOURHOOD_PX, image.shape
    padded = np.pad(np.where(usable, image, np.inf), [(0, -rows % side), (0, -columns % side)], constant_values=np.inf)
    squares = padded.reshape(-1, side, padded.shape[1] // side, side).swapaxes(1, 2)
    ordered = np.sort(squares.reshape(*squares.shape[:2], -1))
    counts = np.isfinite(ordered).sum(axis=-1, keepdims=True)
    quartiles = np.where(counts, np.take_along_axis(ordered, counts * (1, 2, 3) // 4, axis=-1), 0)
    level, scatter = (
        values.repeat(side, 0).repeat(side, 1)[:rows, :columns]
        for values in (quartiles[..., 1], MAD_TO_SIGMA * (quartiles[..., 2] - quartiles[..., 0]) / 2)
    )
    return level, scatter
