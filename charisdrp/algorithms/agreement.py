"""How well two cubes of one exposure agree, slice by slice. docs/migrating.md defines the figures."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from ..native.arrays import Complex, Float32, Float64, Floats, Mask
from .registration.translation import Translation
from .statistics import MAD_TO_SIGMA

BRIGHT_SHARE = 0.02
FAINT_SHARE = 0.3
DETAIL_LENSLETS = (1.0, 3.0)
"""The offset is measured on structure between these Gaussian widths: finer is noise, and coarser is the halo."""
LEAST_CORRELATION = 0.5
OFFSET_ITERATIONS = 6
CURVATURE = np.outer([1, -2, 1], [1, -2, 1]) / 6
"""Keeps the variance of white noise, and little of a smooth image (Immerkaer 1996)."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Agreement:
    """Of a cube A with a cube B. Arrays are (slices,), and NaN where a slice does not allow the measurement."""

    ratio: Float64
    level: Float64
    """A = ratio B + level."""
    scatter: Float64
    """The robust fractional scatter of the bright lenslets about that line."""
    offset_lenslets: Complex
    """x + iy, by which the image in A lies off that in B."""
    noise: Float64
    """(2, slices): of A and of B in the faint lenslets, both in A's unit."""
    noise_over_stated: Float64
    """(2, slices)."""
    difference: Float32
    """(slices, rows, columns): A less the moved and scaled B; NaN where either is masked."""


def measure_agreement(flux_a: Float32, ivar_a: Float32, flux_b: Float32, ivar_b: Float32) -> Agreement:
    """All are (slices, rows, columns), and a value with zero inverse variance is masked."""
    usable_a, usable_b = ivar_a > 0, ivar_b > 0
    offsets = np.array([_offset(*each) for each in zip(flux_a, usable_a, flux_b, usable_b, strict=True)])
    shifts = np.full(len(offsets), np.nan_to_num(median(offsets.real) + 1j * median(offsets.imag)).round(2))
    moved_b = Translation(shifts).flux(flux_b * usable_b)
    usable = usable_a & ~Translation(shifts).bits(~usable_b, beyond=True)
    bright, faint = _bright_and_faint(flux_a, moved_b, usable)
    ratio, level, scatter = np.transpose([_line(*each) for each in zip(flux_a, moved_b, bright, faint, strict=True)])

    faint_b = Translation(-shifts.round()).bits(faint)
    noise, over_stated = np.transpose(
        [
            [_noise(*each) for each in zip(*cube, strict=True)]
            for cube in ((flux_a, ivar_a, faint), (flux_b, ivar_b, faint_b))
        ],
        (2, 0, 1),
    )
    noise[1] *= np.abs(ratio)
    difference = flux_a - ratio[:, None, None] * moved_b - level[:, None, None]
    return Agreement(
        ratio=ratio,
        level=level,
        scatter=scatter,
        offset_lenslets=offsets,
        noise=noise,
        noise_over_stated=over_stated,
        difference=np.where(usable, difference, np.nan).astype(np.float32),
    )


def median(values: Floats) -> float:
    """Of the finite values; NaN if there are none."""
    finite = values[np.isfinite(values)]
    return float(np.median(finite)) if finite.size else np.nan


def _width(values: Floats) -> float:
    return MAD_TO_SIGMA * median(np.abs(values - median(values)))


def _bright_and_faint(flux_a: Float32, flux_b: Float32, usable: Mask) -> tuple[Mask, Mask]:
    """Lenslets are ranked by both cubes and all slices, so that the noise of one value hardly decides its own class."""
    seen = usable.sum(axis=0) > 0
    if not seen.any():
        return usable, usable
    brightness = np.zeros(seen.shape)
    for flux in (flux_a, flux_b):
        for image, some in zip(flux, usable, strict=True):
            if (width := _width(image[some])) > 0:
                brightness += some * (image - median(image[some])) / width
    brightness /= np.maximum(usable.sum(axis=0), 1)
    # A faint lenslet is one in a faint region: picked singly, they would be those with low noise values.
    surroundings = _blur(brightness, seen, DETAIL_LENSLETS[1])
    return (
        usable & (brightness >= np.quantile(brightness[seen], 1 - BRIGHT_SHARE)),
        usable & (surroundings <= np.quantile(surroundings[seen], FAINT_SHARE)),
    )


def _line(a: Float32, b: Float32, bright: Mask, faint: Mask) -> tuple[float, float, float]:
    """Ratio, level and scatter. The line through the two classes is not biased by noise, as least squares would be."""
    for image in (a, b):
        if not median(image[bright]) - median(image[faint]) > _width(image[faint]):
            return np.nan, np.nan, np.nan
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = median((a[bright] - median(a[faint])) / (b[bright] - median(b[faint])))
        level = median(a[faint] - ratio * b[faint])
        return ratio, level, _width((a[bright] - level) / (ratio * b[bright]))


def _noise(flux: Float32, ivar: Float32, faint: Mask) -> tuple[float, float]:
    """The scatter from lenslet to lenslet, and that over the stated error."""
    some = faint & ndimage.binary_erosion(ivar > 0, np.ones(CURVATURE.shape))
    curvature = ndimage.correlate(flux, CURVATURE)[some]
    variance = ndimage.correlate(1 / np.where(ivar > 0, ivar, 1).astype(float), CURVATURE**2)[some]
    return _width(curvature), _width(curvature / np.sqrt(variance))


def _blur(image: Floats, usable: Mask, sigma: float) -> Float64:
    weights = ndimage.gaussian_filter(usable.astype(float), sigma)
    return ndimage.gaussian_filter(np.where(usable, image, 0).astype(float), sigma) / np.maximum(weights, 1e-9)


def _detail(image: Float32, usable: Mask) -> Float64:
    fine, coarse = (_blur(image, usable, sigma) for sigma in DETAIL_LENSLETS)
    return (fine - coarse) * usable


def _offset(a: Float32, usable_a: Mask, b: Float32, usable_b: Mask) -> complex:
    """The peak of the cross-correlation, refined by least squares; NaN if the images are not alike."""
    unknown = complex(np.nan, np.nan)
    detail_a, detail_b = _detail(a, usable_a), _detail(b, usable_b)
    correlation = fft.irfft2(fft.rfft2(detail_a) * fft.rfft2(detail_b).conj(), a.shape)
    if correlation.max() <= LEAST_CORRELATION * np.linalg.norm(detail_a) * np.linalg.norm(detail_b):
        return unknown
    shape = np.array(a.shape)
    whole = (np.array(np.unravel_index(correlation.argmax(), a.shape)) + shape // 2) % shape - shape // 2

    # With one mask for both, a lenslet that only one cube lacks leaves no trace in their difference.
    usable = usable_a & ndimage.shift(usable_b, whole, order=0)
    detail_a, detail_b = _detail(a, usable), _detail(ndimage.shift(b, whole, order=0), usable)
    inner, rest = ndimage.binary_erosion(usable, iterations=3), np.zeros(2)
    for _ in range(OFFSET_ITERATIONS):
        moved = ndimage.shift(detail_b, rest)
        terms = np.column_stack([image[inner] for image in (moved, *np.gradient(moved))])
        (scale, *slopes), _, rank, _ = np.linalg.lstsq(terms, detail_a[inner])
        if rank < terms.shape[1] or scale <= 0:
            return unknown
        step = np.array(slopes) / scale
        rest -= step
        if np.abs(step).max() < 1e-3:
            break
    down, across = whole + rest
    return complex(across, down)
