"""Figures of merit of a cube against the truth."""

from dataclasses import dataclass

import numpy as np

from ..algorithms.statistics import MAD_TO_SIGMA
from ..errors import CharisdrpError
from ..native.arrays import Floats
from ..products.cube import Cube
from ..simulate.truth import Truth

BRIGHT_SHARE = 0.05
FAINT_SHARE = 0.3
OUTLIER_SIGMAS = 5


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """Figures of merit of a cube, from `compare_with_truth`.

    They cover the slices with more than half the best throughput, and the lenslets whose spectra are whole. Bright
    means the brightest 5 % of those lenslets, faint the faintest 30 %. Masked values count only as masked.

    Attributes
    ----------
    flux_ratio : float
        The median of cube over truth in bright lenslets.
    bright_error : float
        The rms of cube over truth, less 1, in bright lenslets.
    faint_noise : float
        The rms error in faint lenslets, in counts per read per bin.
    pull_width : float
        The robust width of error over stated sigma in faint lenslets; 1 if the inverse variance is honest.
    outlier_share : float
        Of the values in faint lenslets, those more than 5 stated sigmas off.
    masked_share : float
        Of all values, those with zero inverse variance.
    """

    flux_ratio: float
    bright_error: float
    faint_noise: float
    pull_width: float
    outlier_share: float
    masked_share: float


def compare_with_truth(cube: Cube, truth: Truth, *, rescale: bool = False) -> Comparison:
    """Compare a cube with the truth of its simulated frame.

    Parameters
    ----------
    cube : Cube
        Divided by the lenslet flat.
    truth : Truth
        Of the same shape and bins.
    rescale : bool
        First scale each slice to the truth, as cubes in counts per detector row need.

    Returns
    -------
    Comparison
    """
    if cube.flux.shape != truth.flux.shape or not np.allclose(cube.wavelengths_nm, truth.wavelengths_nm, rtol=1e-4):
        raise CharisdrpError(f"the cube {cube.flux.shape} and the truth {truth.flux.shape} differ in shape or in bins")
    clear = truth.throughput > truth.throughput.max() / 2
    flux, ivar, true = (
        image[clear][:, truth.whole_spectra].astype(float) for image in (cube.flux, cube.ivar, truth.flux)
    )
    brightness, usable = true.mean(axis=0), ivar > 0
    bright = usable & (true != 0) & (brightness >= np.quantile(brightness, 1 - BRIGHT_SHARE))
    faint = usable & (brightness <= np.quantile(brightness, FAINT_SHARE))
    if rescale:
        scales = np.c_[[_median(flux[index, some] / true[index, some]) for index, some in enumerate(bright)]]
        scales[scales == 0] = np.nan
        flux, ivar = flux / scales, ivar * scales**2
    ratio, error = flux[bright] / true[bright], (flux - true)[faint]
    pull = error * np.sqrt(ivar[faint])
    return Comparison(
        flux_ratio=_median(ratio),
        bright_error=_mean((ratio - 1) ** 2) ** 0.5,
        faint_noise=_mean(error**2) ** 0.5,
        pull_width=MAD_TO_SIGMA * _median(np.abs(pull - _median(pull))),
        outlier_share=_mean(1.0 * (np.abs(pull) > OUTLIER_SIGMAS)),
        masked_share=_mean(1.0 * ~usable),
    )


def _median(values: Floats) -> float:
    return float(np.median(values)) if values.size else np.nan


def _mean(values: Floats) -> float:
    return float(values.mean()) if values.size else np.nan
