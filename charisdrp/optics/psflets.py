"""The oversampled image of one lenslet, by wavelength and by region of the detector."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Float32, Float64

OVERSAMPLING = 9


@dataclass(frozen=True, eq=False)
class Psflets:
    """Pixel-integrated PSFlets: bilinear between the centres of equal regions, linear in wavelength."""

    wavelengths_nm: Float64
    """Ascending."""
    images: Float32
    """(wavelengths, region y, region x, side, side), centred on index side // 2, summing to OVERSAMPLING^2."""

    def weights(self, wavelength_nm: float) -> Float64:
        """The share of each measured wavelength in the PSFlet at `wavelength_nm`; the nearest one past the ends."""
        units = np.eye(len(self.wavelengths_nm))
        return np.array([np.interp(wavelength_nm, self.wavelengths_nm, unit) for unit in units])
