"""The lenslet flat, from the spots' amplitudes at all wavelengths (Brandt et al. 2017, section 4.3)."""

import numpy as np

from ...native.arrays import Float32
from .combination import mean_near_median

MIN_SIGMAS = 5
MIN_SEEN = 0.25  # share of the wavelengths
MIN_TRANSMISSION = 0.02  # below this, it could be the neighbours' light


def combine_amplitudes(amplitudes: Float32, ivar: Float32) -> Float32:
    """From (wavelengths, lenslets) to a flat whose median is 1.

    It is 0 for a lenslet that is dark, or off the detector at nearly all wavelengths.
    """
    lit = amplitudes * np.sqrt(ivar) > MIN_SIGMAS
    levels = np.array([[np.median(row[bright])] for row, bright in zip(amplitudes, lit, strict=True)])
    flat, flat_ivar = mean_near_median(amplitudes / levels, ivar * levels**2)
    in_field = (
        ((ivar > 0).mean(axis=0) >= MIN_SEEN) & (flat * np.sqrt(flat_ivar) > MIN_SIGMAS) & (flat > MIN_TRANSMISSION)
    )
    return np.where(in_field, flat / np.median(flat[in_field]), np.float32(0))
