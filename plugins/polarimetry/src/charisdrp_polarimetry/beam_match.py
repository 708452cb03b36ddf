"""Holds the two beams against each other, in the mean of a sequence."""

import numpy as np
from charisdrp_highcontrast import match_halo

from .beams import Beams
from .cycles import Cycles
from .images import Images, ratio
from .matching import frames_of

REFINEMENTS = 2
FLAT_ERROR = 0.01
"""By how much the beams may differ in a lenslet, however bright it is."""
MIN_RATIO_SIGNAL_TO_NOISE = 100


def mean_beams(cycles: Cycles, beams: Beams) -> tuple[Images, Images, list[float]]:
    """Each beam's mean over whole cycles, which is unpolarised, and a measure of each frame's light."""
    sums, counts = np.zeros((2, 3, *cycles.shape), np.float32), np.zeros((2, 1, *cycles.shape), np.float32)
    light = []
    for exposure in frames_of(cycles.cycles):
        both = np.array(beams.part(cycles.cubes[exposure.index]))
        sums += both
        counts += both[:, 1:2] > 0
        light.append(float(np.median(both[:, 0].sum(axis=(0, 2, 3)))))
    means = ratio(sums, counts, counts > 0)
    means[:, 1:2] = ratio(means[:, 1:2], counts, counts > 0)
    return Images(*means[0]).mended(), Images(*means[1]).mended(), light


def measure_ratio(left: Images, right: Images) -> np.ndarray:
    """The right beam's light over the left one's, by slice; 1 where there is too little."""
    on_left, on_right, variance = left.common_sums(right)
    return ratio(on_right, on_left, np.minimum(on_left, on_right) > MIN_RATIO_SIGNAL_TO_NOISE * variance**0.5, 1)


def measure_separation(left: Images, right: Images, wavelengths_nm: np.ndarray) -> np.ndarray | None:
    """From the left image to the right one, as x + iy on a line in ln(wavelength); None if they do not match.

    Unlike two frames, the two beams hold the very same image, so least squares on all of it improves on the speckles.
    """
    if (rough := match_halo(right.flux, right.ivar, left.flux, left.ivar, wavelengths_nm)) is None:
        return None
    left, right = _smoothed(left), _smoothed(right)
    rows, columns = np.nonzero(left.variance.any(axis=0))
    places, trend = columns + 1j * rows, np.vander(np.log(wavelengths_nm / wavelengths_nm.mean()), 2)
    separation = np.full(len(trend), rough.xy.mean())
    for _ in range(REFINEMENTS):
        half = separation[:, None] / 2
        (on_left, left_slopes), (on_right, right_slopes) = _sloped(left, places - half), _sloped(right, places + half)
        total = on_left.plus(on_right)
        variance = total.variance + total.shared_variance + (FLAT_ERROR * total.flux) ** 2
        weights = np.sqrt(ratio(1, variance, total.variance > 0))[..., None]
        # Each slice may differ by a gain and a level of its own, which are projected out.
        free = np.linalg.qr(weights * np.dstack([total.flux, np.ones_like(total.flux)]))[0]
        slopes = [each * term[:, None, None] for each in (left_slopes, right_slopes) for term in trend.T]
        design = weights * np.dstack([*slopes, on_left.flux - on_right.flux])
        of_left, of_right, difference = np.hsplit((design - free @ (free.mT @ design)).reshape(-1, 9), [4, 8])
        # One beam's slopes times the other's: their squares would hold the noise's power, and shorten each step.
        step = np.linalg.lstsq(of_left.T @ of_right, (of_left + of_right).T @ difference / 2)[0]
        separation += trend @ step.reshape(2, 2) @ [1, 1j]
    return separation


def _smoothed(beam: Images) -> Images:
    """Rough noise would draw the fit toward half lenslets, where interpolation lowers it. The variances stay."""
    from scipy import ndimage

    flux = ndimage.convolve(beam.flux, np.outer([1, 2, 1], [1, 2, 1])[None] / 16)
    return Images(*np.multiply(beam._replace(flux=flux), ndimage.minimum_filter(beam.variance > 0, (1, 3, 3))))


def _sloped(beam: Images, places: np.ndarray) -> tuple[Images, np.ndarray]:
    """The values at `places`, masked where a slope is, and the (slices, points, 2) slopes in x and y."""
    values, *around = (beam.at(places + step) for step in (0, 0.5, -0.5, 0.5j, -0.5j))
    usable = np.all([each.variance > 0 for each in around], axis=0)
    slopes = np.dstack([around[0].flux - around[1].flux, around[2].flux - around[3].flux])
    return Images(*np.multiply(values, usable)), slopes
