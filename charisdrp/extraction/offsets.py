"""How far the light of each lenslet lies from where the model puts it."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Float32, Float64, Indices
from ..optics.psflets import OVERSAMPLING
from ..optics.table import SpotTable
from ..optics.templates import Templates
from ..parallel import map_blocks
from ..statistics import MAD_TO_SIGMA
from .chi2 import CutoutFit

HALF_SAMPLE_PX = 0.5 / OVERSAMPLING  # a difference over one whole sample is smooth in the spot's position
REWEIGHTINGS = 4
CAUCHY_SIGMAS = 2.385  # 95 % efficient on Gaussian errors


@dataclass(frozen=True, eq=False)
class Offsets:
    """One Gauss-Newton step for each lenslet, with its spectrum and its background projected out."""

    offsets_px: Float64
    """(2, lenslets): in x and in y."""
    ivar: Float64
    """(2, lenslets), in pixels^-2."""
    spectra: Float32
    misfit: Float64
    """By lenslet: the rms of the residual over the rms of the model, in the cutout."""


def measure_offsets(
    table: SpotTable,
    x: Float64,
    y: Float64,
    rate: Float32,
    ivar: Float32,
    *,
    channel_width_px: int,
    along_dispersion: bool = True,
) -> Offsets:
    """Fit the spots at (x, y), each (lenslets, bins), and measure what shift the residuals ask for."""
    templates = Templates(table, x, y)
    cutout_fit = CutoutFit(templates, ivar, background=True, channel_width_px=channel_width_px)
    fit = cutout_fit.fit(rate, refinements=1)
    weights, residual = templates.cut(ivar, cutouts=cutout_fit.cutouts), templates.cut(fit.residual)
    absorbed_residual = cutout_fit.covariances.times(cutout_fit.project(residual))

    def light(shift_x: float, shift_y: float) -> Float32:
        return Templates(table, x + shift_x, y + shift_y, like=templates).own_light(fit.spectra)

    gradient, curvature = np.zeros((2, 2, len(x)))
    for axis, half in enumerate(HALF_SAMPLE_PX * np.eye(2)[: 1 + along_dispersion]):
        change = light(*half)
        change -= light(*-half)
        projected = cutout_fit.project(change)
        absorbed = cutout_fit.covariances.times(projected)
        gradient[axis] = (_dots(weights, change, residual) - _dots(projected, absorbed_residual)) * OVERSAMPLING
        curvature[axis] = np.maximum(_dots(weights, change, change) - _dots(projected, absorbed), 0) * OVERSAMPLING**2
    offsets_px = np.divide(gradient, curvature, out=np.zeros_like(curvature), where=curvature > 0)
    model, used = templates.own_light(fit.spectra), np.sign(weights, out=weights)
    misfit = np.sqrt(_dots(used, residual, residual) / (_dots(model, model) + 1e-30))
    return Offsets(offsets_px, curvature, fit.spectra, misfit)


def fit_field(
    terms: Float64, values_px: Float64, ivar: Float64, *, scatter_px: float, prior_px: Float64
) -> tuple[Float64, Float64]:
    """Coefficients of `terms` (points, terms) that fit the values despite outliers, and their covariance.

    `scatter_px` is how far a lenslet can lie from any smooth field, however bright; `prior_px` is the expected size
    of each coefficient.
    """
    weights = ivar / (1 + ivar * scatter_px**2)
    robust = weights
    for _ in range(REWEIGHTINGS):
        covariance = np.linalg.inv((terms.T * robust) @ terms + np.diag(prior_px**-2.0))
        coefficients = covariance @ (terms.T @ (robust * values_px))
        pulls = np.abs(values_px - terms @ coefficients) * np.sqrt(weights)
        spread = max(1.0, MAD_TO_SIGMA * np.median(pulls)) if len(pulls) else 1.0
        robust = weights / spread**2 / (1 + (pulls / (CAUCHY_SIGMAS * spread)) ** 2)
    return coefficients, covariance


def nearest_pixels(x: Float64, y: Float64, shape: tuple[int, ...]) -> tuple[Indices, Indices]:
    """Rows and columns, on the detector."""
    return np.rint(y).astype(np.intp).clip(0, shape[0] - 1), np.rint(x).astype(np.intp).clip(0, shape[1] - 1)


def _dots(*factors: Float32) -> Float64:
    """By lenslet, the sum of the factors' product."""
    flat = [factor.reshape(len(factor), -1) for factor in factors]
    subscripts = ",".join(["lp"] * len(flat)) + "->l"
    sums = map_blocks(lambda a, b: np.einsum(subscripts, *(each[a:b] for each in flat)), len(flat[0]), 1024)
    return np.concatenate(sums, dtype=float)
