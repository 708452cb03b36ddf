"""The shape of each bin's spot at every sub-pixel phase, in each region of the detector."""

from dataclasses import dataclass

import numpy as np

from ...errors import CharisdrpError
from ...native import load_kernel
from ...native.arrays import Float32, Float64, aligned_empty
from ...native.threads import map_threads
from .bins import Bins
from .psflets import OVERSAMPLING, Psflets
from .solution import WavelengthSolution

LANES = 16
"""Width of a stamp in pixels: one cache line of floats."""
MAX_TILT_PX = 4
SHARPENING_GAIN = 16 / 12  # the most that the kernel's filter in x can raise a value

_kernel = load_kernel("charisdrp.algorithms.optics._table")


@dataclass(frozen=True, eq=False)
class SpotTable:
    """All pixels of a spot share one sub-pixel phase, so a stamp is a weighted sum of a few contiguous rows."""

    shapes: Float32
    """(bins, region y, region x, phases in y, phases in x, rows, LANES)."""
    peaks: Float64
    """A bound on the magnitudes in each bin."""
    first_phase: int
    detector_shape: tuple[int, int]

    @property
    def stamp_rows(self) -> int:
        return self.shapes.shape[-2]

    @classmethod
    def build(
        cls,
        psflets: Psflets,
        bins: Bins,
        solution: WavelengthSolution,
        u: Float64,
        v: Float64,
        detector_shape: tuple[int, int],
        stamp_rows: int | None = None,
    ) -> "SpotTable":
        """The table for the lenslets at (u, v): the sum over the steps s in docs/method.md, equation (1)."""
        x, y = solution.positions(bins.centres_nm, u, v)
        tilt_px = np.ptp(x, axis=0).max()
        if tilt_px > MAX_TILT_PX:
            raise CharisdrpError(f"spectra must run along y, but stray {tilt_px:.1f} pixels in x (limit {MAX_TILT_PX})")
        spare_phases = int(tilt_px * OVERSAMPLING / 2) + 2  # with one for finite differences
        first_phase, phases = -OVERSAMPLING - spare_phases, OVERSAMPLING + 2 * spare_phases + 1

        wavelengths, *regions, side, _ = psflets.images.shape
        nearest = _nearest_to_regions(x.mean(axis=0), y.mean(axis=0), regions, detector_shape)
        steps_y = solution.positions(bins.steps_nm.ravel(), u[nearest], v[nearest])[1].reshape(*bins.steps_nm.shape, -1)
        offsets_px = (steps_y - y[:, None, nearest]).transpose(0, 2, 1)  # bins, regions, steps
        taps = _taps(offsets_px * OVERSAMPLING, bins.weights[..., None] * psflets.weights(bins.steps_nm))
        # A stamp spans the PSFlet's full wings. A long bin needs more rows; the tilt of its neighbours does not.
        own_steps = np.abs(np.log(bins.steps_nm[..., None] / bins.centres_nm)).argmin(axis=2) == np.c_[: len(taps)]
        smear_px = max(np.abs(offsets_px * own_steps[:, None]).max() - 1, 0)
        rows = stamp_rows or 2 * max(2, int(np.ceil(psflets.radius_px + smear_px)))

        images = psflets.images.reshape(wavelengths, -1, side, side)
        shapes = aligned_empty(len(taps), images.shape[1], OVERSAMPLING + 1, phases, rows, LANES)
        map_threads(lambda b: _kernel.fill_bin(images, taps[b], first_phase, shapes[b]), range(len(taps)))
        peaks = SHARPENING_GAIN * psflets.peak * np.abs(taps).sum(axis=(2, 3), dtype=float).max(axis=1)
        return cls(shapes.reshape(len(taps), *regions, *shapes.shape[2:]), peaks, first_phase, detector_shape)


def _nearest_to_regions(x: Float64, y: Float64, regions: list[int], shape: tuple[int, int]) -> list[int]:
    """The lenslet nearest the centre of each region."""
    centres_y, centres_x = ((np.arange(count) + 0.5) * size / count for count, size in zip(regions, shape, strict=True))
    return [int(np.argmin((x - at_x) ** 2 + (y - at_y) ** 2)) for at_y in centres_y for at_x in centres_x]


def _taps(offsets: Float64, weights: Float64) -> Float32:
    """(bins, regions, PSFlet wavelengths, offsets): the filter along y that puts each step at its offset in samples."""
    reach = int(np.abs(offsets).max()) + 4
    distance = np.abs(np.arange(-reach, reach + 1, dtype=np.float32) - offsets[..., None].astype(np.float32))
    cubic = np.where(  # four-point Lagrange interpolation, which does not blur
        distance < 1,
        (1 - distance**2) * (2 - distance) / 2,
        np.where(distance < 2, (1 - distance) * (2 - distance) * (3 - distance) / 6, 0),
    )
    taps = weights.transpose(0, 2, 1)[:, None].astype(np.float32) @ cubic
    # As the kernel does in x: undo the blur of the linear interpolation that draws the stamps.
    sharp = (14 * taps - np.roll(taps, 1, axis=-1) - np.roll(taps, -1, axis=-1)) / 12
    return np.ascontiguousarray(sharp, np.float32)
