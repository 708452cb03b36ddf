"""Light that changes from read to read."""

from collections.abc import Iterator

import numpy as np

from ..native.arrays import Floats
from .settings import Conditions

PATCH_PX = 24
"""Speckles change together over about one microspectrum."""


def passing_light(
    light: Floats, background: Floats, reads: int, conditions: Conditions, random: np.random.Generator
) -> Iterator[Floats]:
    """The light of the interval before each read. The `background` in `light` stays steady.

    A straight line through the reads has the slope `light`, so the truth holds whatever the weather.
    """
    if not (conditions.flicker or conditions.speckle_flicker or conditions.cloud_transmission != 1):
        yield from reads * [light]
        return
    rows, columns = (np.arange(size) // PATCH_PX for size in light.shape)
    steps = np.arange(reads)
    factors = np.exp(
        conditions.flicker * random.standard_normal((reads, 1, 1))
        + conditions.speckle_flicker * random.standard_normal((reads, rows[-1] + 1, columns[-1] + 1))
    )
    factors[reads // 2 :] *= conditions.cloud_transmission
    factors /= np.maximum(np.average(factors, axis=0, weights=steps * (reads - steps)), 1e-3)
    for factor in factors:
        yield background + (light - background) * factor[np.ix_(rows, columns)]
