"""The absorption bands of the atmosphere."""

import numpy as np

from ..native.arrays import Float64

# Centre and sigma in nm, and optical depth.
WATER_BANDS = ((1130, 14, 0.6), (1378, 24, 1.4), (1435, 35, 0.35), (1850, 28, 1.5), (1915, 35, 1.0))
CARBON_DIOXIDE_BANDS = ((2008, 7, 0.7), (2060, 12, 0.22))


def optical_depth(wavelengths_nm: Float64, bands: tuple[tuple[int, int, float], ...]) -> Float64:
    centre_nm, sigma_nm, depth = np.array(bands).T
    return np.exp(-0.5 * ((wavelengths_nm[:, None] - centre_nm) / sigma_nm) ** 2) @ depth
