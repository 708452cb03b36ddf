"""The extraction of Bolton and Schlegel (2010, PASP 122, 248): slices whose errors are independent."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from charisdrp import Calibration, Cube, Primitive, Ramp, hookimpl, map_blocks

LENSLETS_PER_BLOCK = 512
RIDGE = 3e-6  # of the diagonal; just above the rounding error of its float32 sums


class ExtractReconvolved(Primitive):
    """Fit each microspectrum by chi-squared, then reconvolve it so that its slices have independent errors."""

    refinements: int = Field(6, ge=0, le=50, description="Iterations that remove crosstalk and shared read noise")

    def run(self, ramp: Ramp, calibration: Calibration) -> Cube:
        templates = calibration.templates()
        normal = templates.normal_matrices(ramp.ivar)
        covariance, resolution, ivar = np.empty_like(normal), np.empty_like(normal), np.empty_like(normal[:, 0])

        def decompose(start: int, stop: int) -> None:
            block = slice(start, stop)
            covariance[block], resolution[block], ivar[block] = decorrelate(normal[block])

        map_blocks(decompose, len(normal), LENSLETS_PER_BLOCK)

        spectra = np.zeros_like(ivar)
        for _ in range(1 + self.refinements):
            residual = ramp.rate - templates.render(spectra)
            residual -= fit_shared_noise(ramp, residual)
            spectra += np.einsum("lij,lj->li", covariance, templates.project(residual * ramp.ivar))

        flux = np.einsum("lij,lj->li", resolution, spectra)
        cube = Cube.from_spectra(ramp, calibration, calibration.wavelengths_nm(), flux, ivar)
        on_grid = calibration.to_grid(resolution.reshape(len(flux), -1))
        return replace(
            cube,
            cards={**cube.cards, "CUBEMODE": ("Reconvolved Chi^2 Fit", "Method of extraction")},
            extensions={"RESOLUTION": on_grid.reshape(-1, *cube.flux.shape)},
        )


def fit_shared_noise(ramp: Ramp, residual: NDArray[np.float32]) -> NDArray[np.float32] | float:
    """The part of `residual` that the even channels share, and the odd. Left in, it would correlate the slices."""
    if ramp.shared_noise is None:
        return 0.0
    by_channel = len(residual), -1, 2, ramp.frame.instrument.detector.channel_width_px  # rows, pairs, parity, ticks
    response = (ramp.shared_noise.couplings.reshape(-1, 2) * ramp.shared_noise.rms).astype(np.float32)[..., None]
    if ramp.pixel_flat is not None:
        response = response / ramp.pixel_flat.reshape(by_channel)
    weighted = response * ramp.ivar.reshape(by_channel)
    pattern = (weighted * residual.reshape(by_channel)).sum(axis=1) / ((weighted * response).sum(axis=1) + 1)
    return (response * pattern[:, None]).reshape(residual.shape)


def decorrelate(normal: NDArray[np.float32]) -> tuple[NDArray[np.float64], ...]:
    """From normal matrices (lenslets, slices, slices): the covariance, the resolution matrix and the new ivar.

    The symmetric root Q of a normal matrix whitens the errors. The resolution matrix is Q with each row scaled to a
    sum of 1, and the square of that sum is the inverse variance. A slice that no pixel sees gets zeros.
    """
    diagonal = np.einsum("lii->li", normal).astype(float)
    seen = diagonal > 1e-12 * diagonal.max(axis=1, keepdims=True)
    ridge = np.where(seen, RIDGE * diagonal, 1)[:, None] * np.eye(normal.shape[1])
    pairs = seen[:, None] & seen[..., None]
    values, vectors = np.linalg.eigh(normal * pairs + ridge)
    values = np.maximum(values, 1e-15 * values[:, -1:])[:, None]
    covariance = (vectors / values) @ vectors.mT * pairs
    root = (vectors * np.sqrt(values)) @ vectors.mT * pairs
    sums = root.sum(axis=2, keepdims=True)
    resolution = np.divide(root, sums, out=np.zeros_like(root), where=sums > 0)
    return covariance, resolution, np.maximum(sums[..., 0], 0) ** 2


@hookimpl
def charisdrp_primitives() -> list[type[Primitive]]:
    return [ExtractReconvolved]


@hookimpl
def charisdrp_recipes() -> list[Path]:
    return [Path(__file__).with_name("reconvolve.yaml")]
