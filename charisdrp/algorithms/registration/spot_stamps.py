"""Fits a Gaussian on a sloping background to each satellite spot of each slice, all at once."""

from dataclasses import dataclass

import numpy as np

from ...native.arrays import Complex, Float32, Float64

AIRY_SIGMA_BEAMS = 0.44
"""Of the Gaussian closest to a diffraction core."""
WINDOW_RADIUS_BEAMS = 1.5
"""Plus one lenslet: room for a background under the spot, with few speckles."""
MIN_COVERAGE = 0.6
"""Share of the window that must be unmasked. A spot on the field's edge has half, and its fit would be a guess."""
ITERATIONS = 4
PEAK, X, Y, SIGMA = 0, 4, 5, 6  # places among a stamp's parameters; 1 to 3 are the background


@dataclass(frozen=True, kw_only=True, eq=False)
class StampFit:
    """Each array is (slices, spots)."""

    positions: Complex
    weights: Float64
    """Inverse variance of each coordinate, from the fit's own residuals; 0 where there is no spot."""
    sigmas: Float64
    peaks: Float64


class Stamps:
    """The lenslets around (slices, spots) guessed positions."""

    def __init__(self, flux: Float32, ivar: Float32, beam_lenslets: Float64, guesses: Complex) -> None:
        self._guesses = guesses
        radii = WINDOW_RADIUS_BEAMS * beam_lenslets[:, None, None] + 1
        half = int(np.ceil(radii.max()))
        up, along = np.mgrid[-half : half + 1, -half : half + 1]
        lenslets = np.round(guesses)[..., None] + (along + 1j * up)[np.hypot(along, up) < radii.max() + 0.7]
        rows = np.clip(lenslets.imag.astype(int), 0, flux.shape[1] - 1)
        columns = np.clip(lenslets.real.astype(int), 0, flux.shape[2] - 1)
        slices = np.arange(len(flux))[:, None, None]
        usable = (ivar[slices, rows, columns] > 0) & (columns + 1j * rows == lenslets)
        offsets = lenslets - guesses[..., None]
        self._background = np.stack([np.ones(offsets.shape), offsets.real, offsets.imag], axis=-2, dtype=np.float32)
        # A taper, not the inverse variance: speckles, not photon noise, are what disturbs a spot.
        taper = np.clip(1 - (np.abs(offsets) / radii) ** 2, 0, None).astype(np.float32)
        self._window = taper * usable
        self._covered = self._window.sum(axis=-1) > MIN_COVERAGE * taper.sum(axis=-1)
        values = flux[slices, rows, columns] * usable
        self._unit = np.abs(values).max(axis=-1) + np.finfo(np.float32).tiny  # keeps the sums within single precision
        self._values = values / self._unit[..., None]

    def fit(self, sigmas: Float64, *, free: tuple[int, ...]) -> StampFit:
        """Fit peak and background, and those of X, Y and SIGMA that are `free`, from (slices, spots) `sigmas`."""
        parameters = np.zeros((*self._guesses.shape, 7), np.float32)
        parameters[..., SIGMA] = sigmas
        weights = self._window
        for iteration in range(ITERATIONS + 1):
            fitted = [0, 1, 2, 3, *(free if iteration else ())]  # there is no position without a peak
            derivatives, residuals = self._linearise(parameters)
            if iteration:
                # Cauchy weights, so that a speckle in the window counts less as the fit settles.
                weights = self._window / (1 + residuals**2 / (2 * self._mean_square(residuals, weights)[..., None]))
            design = derivatives[..., fitted, :]
            weighted = design * weights[..., None, :]
            normal = (weighted @ design.swapaxes(-1, -2)).astype(float)
            normal += np.eye(len(fitted)) * (1e-5 * normal + 1e-12)  # solvable even where all is masked
            step = np.linalg.solve(normal, weighted @ residuals[..., None])[..., 0]
            step[..., 4:] = np.clip(step[..., 4:], -0.5 * sigmas[..., None], 0.5 * sigmas[..., None])
            parameters[..., fitted] += step
            parameters[..., SIGMA] = np.clip(parameters[..., SIGMA], 0.6 * sigmas, 3 * sigmas)

        derivatives, residuals = self._linearise(parameters)
        information = (derivatives[..., [X, Y], :] ** 2 * weights[..., None, :]).sum(axis=-1).min(axis=-1)
        seen = (parameters[..., PEAK] > 0) & self._covered
        return StampFit(
            positions=self._guesses + parameters[..., X] + 1j * parameters[..., Y],
            weights=(seen * information / self._mean_square(residuals, self._window)).astype(float),
            sigmas=parameters[..., SIGMA].astype(float),
            peaks=(seen * parameters[..., PEAK] * self._unit).astype(float),
        )

    def _linearise(self, parameters: Float32) -> tuple[Float32, Float32]:
        """The model's derivatives (slices, spots, parameters, lenslets), and the data less the model."""
        peak, sigma = parameters[..., PEAK, None], parameters[..., SIGMA, None]
        derivatives = np.empty((*parameters.shape, self._values.shape[-1]), np.float32)
        distances = (self._background[..., 1:, :] - parameters[..., X : Y + 1, None]) / sigma[..., None]
        squared = distances[..., 0, :] ** 2 + distances[..., 1, :] ** 2
        derivatives[..., PEAK, :] = np.exp(-np.minimum(squared / 2, 20))  # further out come slow subnormal numbers
        slope = peak / sigma * derivatives[..., PEAK, :]
        derivatives[..., 1:4, :] = self._background
        derivatives[..., X : Y + 1, :] = slope[..., None, :] * distances
        derivatives[..., SIGMA, :] = slope * squared
        return derivatives, self._values - (parameters[..., None, :4] @ derivatives[..., :4, :])[..., 0, :]

    @staticmethod
    def _mean_square(residuals: Float32, weights: Float32) -> Float32:
        return (weights * residuals**2).sum(axis=-1) / (weights.sum(axis=-1) + 1e-12) + 1e-12
