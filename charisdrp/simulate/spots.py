"""Draws the image of each lenslet at one wavelength."""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..algorithms.optics.psflets import OVERSAMPLING, Psflets
from ..native import load_kernel
from ..native.arrays import Float32, Float64


class SpotPainter:
    """PSFlet sample [centre + 9 dy, centre + 9 dx] is the share of the light in the pixel (dx, dy) from the spot."""

    def __init__(self, psflets: Psflets) -> None:
        samples = psflets.images.shape[-1]
        self._psflets = psflets
        self._side = -(-samples // OVERSAMPLING)
        self._centre_px = (samples // 2) / OVERSAMPLING
        padding = (0, self._side * OVERSAMPLING + 1 - samples)
        padded = np.pad(psflets.images, [(0, 0)] * 3 + [padding] * 2)
        # All pixels of a spot share one sub-pixel phase, so each phase's samples are stored together.
        span = (self._side - 1) * OVERSAMPLING + 1
        phases = sliding_window_view(padded, (span, span), axis=(3, 4))[..., ::OVERSAMPLING, ::OVERSAMPLING]
        self._phases = np.ascontiguousarray(phases, np.float32).reshape(*phases.shape[:5], -1)

    def paint(self, image: Float32, wavelength_nm: float, x: Float64, y: Float64, flux: Float64) -> None:
        """Add to `image` a spot of each `flux` at each (x, y), in pixels from 0."""
        weights = self._psflets.weights(wavelength_nm).astype(np.float32)
        first, last = np.flatnonzero(weights)[[0, -1]]
        phases = np.tensordot(weights[first : last + 1], self._phases[first : last + 1], 1)
        x, y, flux = (np.ascontiguousarray(values, float) for values in (x, y, flux))
        scratch = np.empty(self._side**2, np.float32)
        load_kernel("charisdrp.simulate._spots").add_spots(
            image, phases, self._side, self._centre_px, x, y, flux, scratch
        )


def deform(psflets: Psflets, share: float, random: np.random.Generator) -> Psflets:
    """PSFlets blurred, each region along its own ellipse, until they are `share` off (rms over rms)."""
    images = psflets.images

    def curvature(rows: int, columns: int) -> Float32:
        return np.roll(images, (rows, columns), (3, 4)) + np.roll(images, (-rows, -columns), (3, 4)) - 2 * images

    # To first order a blur adds the second derivatives, which also keeps the flux.
    plus, cross = random.normal(0, 0.6, (2, *images.shape[1:3], 1, 1)).astype(np.float32)
    change = (1 + plus) * curvature(0, 2) + (1 - plus) * curvature(2, 0)
    change += cross / 2 * (curvature(2, 2) - curvature(2, -2))
    scale = share * np.sqrt(np.sum(images**2, (3, 4), keepdims=True) / np.sum(change**2, (3, 4), keepdims=True))
    return replace(psflets, images=(images + scale * change).astype(np.float32))


def jitter_px(psflets: Psflets, share: float) -> float:
    """The rms displacement along each axis that changes a spot by `share` (rms over rms)."""
    images = psflets.images[len(psflets.images) // 2]
    slopes = sum(np.sum((np.diff(images, axis=axis) * OVERSAMPLING) ** 2) for axis in (2, 3))
    return share * float(np.sqrt(np.sum(images**2) / slopes))
