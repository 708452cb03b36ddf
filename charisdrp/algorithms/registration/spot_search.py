"""Finds the satellite spots to about a lenslet, knowing neither where the star is nor how the pattern is turned.

Positions are complex, x + iy in lenslets from 0, so that turning a pattern is a product. A beam is lambda/D.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...native.arrays import Complex, Float32, Float64, Mask
from ..statistics import MAD_TO_SIGMA

SEARCHED_SLICES = 5
PEAKS_PER_SLICE = 150  # speckles close to the star can outshine the spots by the dozen
CANDIDATES_PER_SLICE = 20
SEPARATION_TOLERANCE = 0.08
RING_SAMPLES = 240
MIN_RING_SHARE = 0.2  # inside the field; less tells too little of the speckles
SKEWS = np.outer(1 + np.arange(-2, 3) / 100, np.exp(1j * np.radians(np.arange(-3, 3.1, 0.5)))).ravel()
"""How the second pair of spots may differ from the first turned by a right angle. The usual grid's is 1.2 degrees."""


@dataclass(frozen=True, kw_only=True)
class Astrogrid:
    """One pair of spots on opposite sides of the star, or two pairs at nearly a right angle."""

    spots: int
    separation_beams: float
    """From the star."""
    guessed: bool = False
    """Whether nothing says that the grid is there, so that it takes more evidence."""

    @property
    def directions(self) -> Complex:
        """Of each spot of a square grid, as turns of the first."""
        return np.exp(2j * np.pi * np.arange(self.spots) / self.spots)


def peak_contrast(flux: Float32, field: Mask, beam_lenslets: Float64) -> Float32:
    """How far each lenslet stands above those a little over lambda/D away; 0 outside the field and on its rim."""
    contrast = np.zeros_like(flux)
    steps = np.round(beam_lenslets).astype(int) + 1
    margin = steps.max() + 1
    rows, columns = field.shape
    padded = np.full((rows + 2 * margin, columns + 2 * margin), np.nan, np.float32)
    for image, result, step in zip(flux, contrast, steps, strict=True):
        np.copyto(padded[margin:-margin, margin:-margin], image, where=field)
        across = padded[:, :-2] + padded[:, 2:] + 2 * padded[:, 1:-1]
        smooth = (across[:-2] + across[2:] + 2 * across[1:-1]) / 16
        middle, below, above, left, right = (
            smooth[margin - 1 + up :, margin - 1 + along :][:rows, :columns]
            for up, along in ((0, 0), (-step, 0), (step, 0), (0, -step), (0, step))
        )
        # The median of the four, which one bright neighbour does not raise. Those outside the field drop out.
        low = np.fmax(np.fmin(below, above), np.fmin(left, right))
        high = np.fmin(np.fmax(below, above), np.fmax(left, right))
        excess = middle - (low + high) / 2
        np.copyto(result, excess, where=np.isfinite(excess))
    return contrast


def search_spots(
    contrast: Float32, beam_lenslets: Float64, grids: Iterable[Astrogrid]
) -> Iterator[tuple[Astrogrid, Complex]]:
    """For each grid, the (slices, spots) pattern that grows with wavelength and whose faintest spot is brightest."""
    bands = np.array_split(np.arange(len(beam_lenslets)), min(SEARCHED_SLICES, len(beam_lenslets)))
    peaks = {index: _brightest_peaks(contrast[index]) for index in (band[len(band) // 2] for band in bands)}
    for grid in grids:
        stars, arms = np.concatenate(
            [_candidates(contrast[index], peaks[index], beam_lenslets[index], grid) for index in peaks], axis=1
        )
        if not stars.size:
            continue
        patterns = stars[:, None] + beam_lenslets[:, None, None] * arms[:, None] * grid.directions
        # The median over the slices passes over those in water bands.
        best = np.median(_nearest(contrast, patterns), axis=0).min(axis=1).argmax()
        pattern = patterns[:, best]
        if grid.spots == 4:
            skewed = stars[best] + (pattern[:, None, 1::2] - stars[best]) * SKEWS[:, None]
            pattern[:, 1::2] = skewed[:, np.median(_nearest(contrast, skewed), axis=0).sum(axis=1).argmax()]
        yield grid, pattern


def prominence(contrast: Float32, field: Mask, spots: Complex) -> float:
    """How far the faintest spot stands out of the speckles and noise on its circle, in robust standard deviations."""
    star = spots.mean(axis=1, keepdims=True)
    circle = star + (spots[:, :1] - star) * np.exp(2j * np.pi * np.arange(RING_SAMPLES) / RING_SAMPLES)
    inside = np.broadcast_to(np.pad(field[1:-1, 1:-1], 1), contrast.shape)
    usable = _nearest(inside, spots).all(axis=1)
    within = _nearest(inside, circle)[usable]
    seen = 2 * within.sum(axis=0) > usable.sum()
    if seen.mean() < MIN_RING_SHARE:
        return 0.0
    profile = np.nanmedian(np.where(within, _nearest(contrast, circle)[usable], np.nan)[:, seen], axis=0)
    typical = np.median(profile)
    scatter = MAD_TO_SIGMA * np.median(np.abs(profile - typical))
    height = np.median(_nearest(contrast, spots)[usable], axis=0).min() - typical
    return float(height / max(scatter, 1e-4 * height)) if height > 0 else 0.0


def _candidates(contrast: Float32, peaks: Complex, beam_lenslets: float, grid: Astrogrid) -> Complex:
    """(2, candidates): the star, and the way from it to a spot per lambda/D, for the best pairs of peaks."""
    first, second = (peaks[indices] for indices in np.triu_indices(len(peaks), 1))
    stars, arms = (first + second) / 2, (first - second) / 2
    radius = grid.separation_beams * beam_lenslets
    opposite = np.abs(np.abs(arms) - radius) < SEPARATION_TOLERANCE * radius + 0.5
    stars, arms = stars[opposite], arms[opposite]
    faintest = _nearest(contrast[None], (stars[:, None] + arms[:, None] * grid.directions)[None])[0].min(axis=1)
    best = np.argsort(faintest)[-CANDIDATES_PER_SLICE:]
    return np.array([stars[best], arms[best] / beam_lenslets])


def _brightest_peaks(image: Float32) -> Complex:
    across = np.maximum(np.maximum(image[:, :-2], image[:, 2:]), image[:, 1:-1])
    highest = np.maximum(np.maximum(across[:-2], across[2:]), across[1:-1])
    rows, columns = np.nonzero((image[1:-1, 1:-1] == highest) & (highest > 0))
    order = np.argsort(highest[rows, columns])[-PEAKS_PER_SLICE:]
    return columns[order] + 1 + 1j * (rows[order] + 1)


def _nearest(images: NDArray[Any], positions: Complex) -> NDArray[Any]:
    """The values at (slices, ...) positions. Beyond the grid they are those of its edge."""
    slices = np.arange(len(images)).reshape(-1, *[1] * (positions.ndim - 1))
    rows = np.clip(np.rint(positions.imag).astype(int), 0, images.shape[1] - 1)
    columns = np.clip(np.rint(positions.real).astype(int), 0, images.shape[2] - 1)
    return images[slices, rows, columns]
