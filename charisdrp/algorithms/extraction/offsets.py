"""How far the light of each lenslet lies from where the model puts it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...native.arrays import Float32, Float64, Indices, Mask
from ...native.threads import map_blocks
from ..optics.psflets import OVERSAMPLING
from ..optics.table import SpotTable
from ..optics.templates import Templates
from ..statistics import MAD_TO_SIGMA
from .chi2 import CutoutFit

STEP_PX = 1 / OVERSAMPLING  # a difference over one whole sample is smooth in the spot's position
LENSLETS_PER_BLOCK = 256
# Expected size of each change to a lenslet's model: shift in x and y (pixels), blur in x and y (variance in pixels^2),
# and the light outside the band (as a share of what the throughput predicts).
PRIORS = np.array([1.0, 1.0, 0.1, 0.1, 1.0])
BEST_PRECISION_PX = 0.04  # of one lenslet along y, however bright: its spectrum's structure mimics a shift
MIN_POWER_PER_BIN = 5.0  # squared signal-to-noise; noise alone, fitted as a spectrum, has 1
WILD_GAIN = 100.0  # times the median; noise and differences in brightness stay below it
REWEIGHTINGS = 4
CAUCHY_SIGMAS = 2.385  # 95 % efficient on Gaussian errors


@dataclass(frozen=True, eq=False)
class Offsets:
    """One Gauss-Newton step for each lenslet that was measured: theta_l of docs/method.md, equation (6).

    Its spectrum absorbs most of a shift along y, and what is left is easily mimicked: by a shift in x, by a PSFlet a
    little wider than its model, or by light outside the band. So all of those are fitted along, and projected out.
    """

    steps: Float64
    """(3, lenslets): the shifts in x and in y in pixels, and the blur in x in pixels^2."""
    ivar: Float64
    """Of `steps`."""
    spectra: Float32
    signal_to_noise: Float64
    """Of the whole spectrum."""
    lit: Mask
    """Whether that is well above what noise alone gives."""
    misfit: Float64
    """The rms of the residual over the rms of the model, in the cutout."""


def measure_offsets(
    table: SpotTable,
    x: Float64,
    y: Float64,
    rate: Float32,
    ivar: Float32,
    *,
    channel_width_px: int,
    measured: Indices | None = None,
    spill_table: SpotTable | None = None,
) -> Offsets:
    """Fit the spots at (x, y), each (lenslets, bins), and find what shift the residuals of `measured` ask for."""
    modelled = CutoutFit(Templates(table, x, y), ivar, background=True, channel_width_px=channel_width_px)
    fit = modelled.fit(rate, refinements=1)
    lenslets = np.arange(len(x)) if measured is None else measured

    def measure(start: int, stop: int) -> tuple[Float64, Float64, Float64]:
        cutouts, spectra = modelled.select(lenslets[start:stop]), fit.spectra[lenslets[start:stop]]
        templates, weights = cutouts.templates, cutouts.templates.cut(ivar, cutouts=cutouts.cutouts)
        model, residual = templates.own_light(spectra), templates.cut(fit.residual)
        patches = [*_changes(table, spill_table, templates, spectra, model), residual]
        signal_to_noise = np.sqrt(_dots(model * weights, model))
        misfit = np.sqrt(_dots(residual * (weights > 0), residual) / (_dots(model, model) + 1e-30))
        return _unabsorbed_products(cutouts, weights, patches), signal_to_noise, misfit

    blocks = map_blocks(measure, len(lenslets), LENSLETS_PER_BLOCK)
    products, signal_to_noise, misfit = map(np.concatenate, zip(*blocks, strict=True))
    information, gradient = products[:, :-1, :-1], products[:, :-1, -1]
    lit = signal_to_noise**2 > MIN_POWER_PER_BIN * x.shape[1]
    shared = _shared_changes(information, gradient, lit)
    gradient = gradient - information @ shared
    # The slight ridge covers the rounding of the float32 sums.
    ridge = PRIORS[: gradient.shape[1]] ** -2 + 1e-3 * np.abs(np.einsum("lii->li", information))
    covariance = np.linalg.inv(information + ridge[..., None] * np.eye(gradient.shape[1]))
    steps, variance = np.einsum("lij,lj->il", covariance, gradient)[:3], np.einsum("lii->il", covariance)[:3]
    steps_ivar = np.maximum(1 / variance - PRIORS[:3, None] ** -2, 0)
    return Offsets(steps + shared[:3, None], steps_ivar, fit.spectra[lenslets], signal_to_noise, lit, misfit)


def _shared_changes(information: Float64, gradient: Float64, lit: Mask) -> Float64:
    """The blur and the light outside the band that all lenslets have in common, with 0 for the shifts: theta_0.

    A faint lenslet cannot tell them from a shift by itself, so its priors must be centred on these.
    """
    weights = lit / (1 + np.abs(information[:, 1, 1]) * BEST_PRECISION_PX**2)
    prior = np.diag(PRIORS[: gradient.shape[1]] ** -2)
    # What each lenslet would gain from its own changes. One that wants far more than most has wild pixels.
    gain = weights * (gradient**2 / np.abs(np.einsum("lii->li", information + prior))).sum(axis=1)
    weights = weights / (1 + gain / (WILD_GAIN * np.median(gain[lit]) + 1e-30)) if lit.any() else weights
    pooled = np.tensordot(weights, information, 1) + prior
    return np.concatenate([[0, 0], np.linalg.solve(pooled, weights @ gradient)[2:]])


def _changes(
    table: SpotTable, spill_table: SpotTable | None, templates: Templates, spectra: Float32, model: Float32
) -> Iterator[Float32]:
    """Patches of the model's derivatives, in the order of PRIORS."""
    x, y = templates.x, templates.y
    for moved in ((x + STEP_PX, y), (x, y + STEP_PX)):
        yield (Templates(table, *moved, like=templates).own_light(spectra) - model) / np.float32(STEP_PX)
    for axis in (2, 1):
        yield (np.roll(model, 1, axis) + np.roll(model, -1, axis)) / 2 - model
    if spill_table is not None:
        # The end bins are dim and noisy, so the next ones tell the flux beyond.
        yield Templates(spill_table, x[:, [0, -1]], y[:, [0, -1]], like=templates).own_light(spectra[:, [1, -2]])


def _dots(a: Float32, b: Float32) -> Float64:
    return np.einsum("lyx,lyx->l", a, b).astype(float)


def _unabsorbed_products(cutouts: CutoutFit, weights: Float32, patches: list[Float32]) -> Float64:
    """(lenslets, n, n): weighted dot products of the patches, less what spectrum and background can absorb."""
    stacked = np.stack(patches, axis=1).reshape(len(weights), len(patches), -1)
    whole = (stacked * weights.reshape(len(weights), 1, -1)) @ stacked.transpose(0, 2, 1)
    projected = np.stack([cutouts.project(patch) for patch in patches], axis=1).astype(float)
    return whole - projected @ cutouts.covariances.matrices @ projected.transpose(0, 2, 1)


def fit_field(
    terms: Float64, values: Float64, ivar: Float64, *, scatter: float, prior: Float64
) -> tuple[Float64, Float64]:
    """Coefficients of `terms` (points, terms) that fit the values despite outliers, and their covariance: equation (7).

    `scatter` (s) is how far a lenslet can lie from any smooth field, however bright; `prior` is the expected size
    of each coefficient.
    """
    weights = ivar / (1 + ivar * scatter**2)
    robust = weights
    for _ in range(REWEIGHTINGS):
        covariance = np.linalg.inv((terms.T * robust) @ terms + np.diag(prior**-2.0))
        coefficients = covariance @ (terms.T @ (robust * values))
        pulls = np.abs(values - terms @ coefficients) * np.sqrt(weights)
        spread = max(1.0, MAD_TO_SIGMA * np.median(pulls)) if len(pulls) else 1.0
        robust = weights / spread**2 / (1 + (pulls / (CAUCHY_SIGMAS * spread)) ** 2)
    return coefficients, covariance.astype(float)


def nearest_pixels(x: Float64, y: Float64, shape: tuple[int, ...]) -> tuple[Indices, Indices]:
    """Rows and columns, on the detector."""
    return np.rint(y).astype(np.intp).clip(0, shape[0] - 1), np.rint(x).astype(np.intp).clip(0, shape[1] - 1)
