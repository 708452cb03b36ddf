"""Optimal and aperture extraction: Brandt et al. 2017, section 5.1. One value for each detector row."""

from dataclasses import dataclass

import numpy as np

from ...native import load_kernel
from ...native.arrays import Float32, Float64, Int32
from ...native.threads import map_blocks

LENSLETS_PER_BLOCK = 1024

_kernel = load_kernel("charisdrp.algorithms.extraction._rows")


@dataclass(frozen=True, eq=False)
class Tracks:
    """Each microspectrum's course, at a few ascending wavelengths. Arrays are (lenslets, wavelengths)."""

    wavelengths_nm: Float64
    x: Float64
    y: Float64
    sigma_px: Float64 | None
    """Width of the Gaussian profile; None for a plain sum."""


@dataclass(frozen=True, eq=False)
class OwnLight:
    """For an image from which a model of all spectra was subtracted: patches, as `Templates` makes them."""

    origins: Int32
    light: Float32
    """What to add back for each lenslet."""
    profiles: Float32
    """Used in place of the Gaussian."""


@dataclass(frozen=True, eq=False)
class RowSpectra:
    """Arrays are (lenslets, rows), from each lenslet's first row on."""

    first_rows: Int32
    flux: Float32
    ivar: Float32
    wavelengths_nm: Float32

    def at(self, y: Float64, *, weighted: bool = True) -> tuple[Float32, Float32]:
        """Flux and inverse variance between the rows, at `y` (lenslets, slices).

        If `weighted`, a noisy row counts for less, which favours the fainter one where the spectrum is steep.
        """
        flux, ivar = np.empty((2, *y.shape), np.float32)

        def interpolate(start: int, stop: int) -> None:
            position = np.clip(y[start:stop] - self.first_rows[start:stop, None], 0, self.flux.shape[1] - 1.000001)
            below = position.astype(np.intp)
            pairs = np.add.outer([0, 1], below + self.flux.shape[1] * np.arange(start, stop)[:, None])
            shares = np.array([below + 1 - position, position - below], np.float32)
            flux[start:stop], ivar[start:stop] = _mix(self.flux.take(pairs), self.ivar.take(pairs), shares, weighted)

        map_blocks(interpolate, len(y), LENSLETS_PER_BLOCK)
        return flux, ivar


def _mix(flux: Float32, ivar: Float32, shares: Float32, weighted: bool) -> tuple[Float32, Float32]:
    """Along the first axis. Where no value has weight, the plain mixture with none."""
    weights = shares * (ivar if weighted else ivar > 0)
    seen = weights.sum(axis=0) > 1e-18
    weights = np.where(seen, weights, shares)
    total = weights.sum(axis=0)
    variance = (weights * np.divide(weights, ivar, out=shares.copy(), where=seen & (ivar > 0))).sum(axis=0)
    return (weights * flux).sum(axis=0) / total, seen * total**2 / variance


def extract_rows(
    tracks: Tracks, rate: Float32, ivar: Float32, *, width_px: int, own_light: OwnLight | None = None
) -> RowSpectra:
    """Flux in counts per read per detector row, from `width_px` pixels across each microspectrum."""
    order = slice(None, None, 1 if tracks.y[0, 0] < tracks.y[0, -1] else -1)
    x, y, sigma_px, wavelengths_nm = (
        None if values is None else np.ascontiguousarray(values[..., order])
        for values in (tracks.x, tracks.y, tracks.sigma_px, tracks.wavelengths_nm)
    )
    first_rows = np.floor(tracks.y.min(axis=1)).astype(np.int32)
    rows = int((np.ceil(tracks.y.max(axis=1)) - first_rows).max()) + 1
    patches = (own_light.origins, own_light.light, own_light.profiles) if own_light else (None, None, None)
    kernel = _kernel.Tracks(x, y, sigma_px, wavelengths_nm, first_rows, *patches)
    flux, flux_ivar, row_nm = np.empty((3, len(first_rows), rows), np.float32)
    map_blocks(
        lambda a, b: kernel.extract(a, b, rate, ivar, width_px, flux, flux_ivar, row_nm), len(flux), LENSLETS_PER_BLOCK
    )
    return RowSpectra(first_rows, flux, flux_ivar, row_nm)
