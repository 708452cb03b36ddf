"""The read noise that the even channels share, and the odd."""

import numpy as np

from ...native.arrays import Float32, Mask
from ..extraction.suppression import fit_read_noise
from ..statistics import MAD_TO_SIGMA

WILD_SIGMAS = 8  # one parity can be much noisier than the median pixel
MIN_CHANNELS = 8  # with fewer, a pattern would take too much of each pixel's own signal


def shared_noise(residual: Float32, quiet: Mask, channels: int) -> Float32:
    """The image of both patterns, from the `quiet` pixels; 0 for a detector whose channels cannot tell them."""
    if channels < MIN_CHANNELS or channels % 2:
        return np.zeros_like(residual)
    # Where few channels are quiet, a cosmic ray or a hot pixel can be the only voice on its pattern.
    limit = WILD_SIGMAS * MAD_TO_SIGMA * np.median(np.abs(residual[::7][quiet[::7]]))
    return fit_read_noise(residual, quiet & (np.abs(residual) < limit), channels).image
