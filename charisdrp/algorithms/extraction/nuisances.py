"""What the joint fit solves for beside the spectra: shared noise patterns, and a smooth undispersed background."""

from dataclasses import dataclass

import numpy as np

from ...native import load_kernel
from ...native.arrays import Float32, Float64
from ...native.threads import map_blocks

ROWS_PER_BLOCK = 64
ROUGH_PASSES = 4
MIN_RMS = 1e-9

_kernel = load_kernel("charisdrp.algorithms.extraction._nuisances")


@dataclass(frozen=True, eq=False)
class Patterns:
    """Two unknown images, one channel in size: the first is added to every even channel, the second to every odd."""

    couplings: Float64
    """By channel; over the pixel flat, they are c_p of docs/method.md, equation (8)."""
    rms: tuple[float, float]
    pixel_flat: Float32 | None = None
    """What the image was divided by after the patterns were added."""

    @property
    def variances(self) -> Float64:
        """Of the two patterns; never 0."""
        return np.maximum(self.rms, MIN_RMS) ** 2

    def pixel_couplings(self, rows: slice, width: int) -> Float32:
        by_column = np.repeat(self.couplings, width // len(self.couplings)).astype(np.float32)
        return by_column[None] if self.pixel_flat is None else by_column / self.pixel_flat[rows]

    def subtract_roughly(self, rate: Float32, ivar: Float32) -> tuple[Float32, Float32]:
        """Rate and inverse variance without the patterns, as the dark pixels show them; it needs no model."""
        channel_width = rate.shape[1] // len(self.couplings)
        couplings = np.repeat(self.couplings, channel_width).astype(np.float32)
        priors = np.repeat(self.variances, channel_width).astype(np.float32)
        clean, clean_ivar = np.empty_like(rate), np.empty_like(ivar)

        def subtract(start: int, stop: int) -> None:
            rows = slice(start, stop)
            _kernel.subtract_roughly(
                rate[rows], ivar[rows], couplings, priors, clean[rows], clean_ivar[rows], ROUGH_PASSES
            )

        map_blocks(subtract, len(rate), ROWS_PER_BLOCK)
        return clean, clean_ivar


class Nuisances:
    """The weights of a fit from which the patterns have been eliminated, and the cubic B-splines of the background.

    The patterns need no unknowns of their own: each value is seen by one pixel in every other channel, so its best fit
    to any image is a weighted mean: docs/method.md, equation (9).
    """

    def __init__(
        self, ivar: Float32, patterns: Patterns | None, knot_spacing_px: int | None, *, leverage: float
    ) -> None:
        """`leverage` (h) is the share of the pixels' information that the spectra use up."""
        self.effective_ivar = ivar
        """w_eff of (12): independent pixels with these give a lenslet the variance that it has with the patterns."""
        self.degrees_of_freedom = 0.0
        coupled = variance = basis = None
        if patterns is not None:
            coupled, variance = self._weigh_patterns(ivar, patterns, leverage)
        self.splines_y = self.splines_x = np.zeros((len(ivar), 0), np.float32)
        if knot_spacing_px is not None:
            basis = _cubic_bsplines(knot_spacing_px)
            self.splines_y, self.splines_x = (_design(basis, size) for size in ivar.shape)
        self.knots_shape = (self.splines_y.shape[1], self.splines_x.shape[1])
        self.degrees_of_freedom += self.knots_shape[0] * self.knots_shape[1]
        self._rows = _kernel.RowModel(ivar, coupled, variance, basis)

    def weigh(self, image: Float32, knots: Float32, *, unweighted: Float32 | None = None) -> Float32:
        """In place, turn the image z into W' (z + B k) of equation (10), and return B^T times that."""
        row_knots = self.splines_y @ knots
        projected = np.empty_like(row_knots)
        map_blocks(
            lambda a, b: self._rows.weigh(a, b, image, row_knots, projected, unweighted), len(image), ROWS_PER_BLOCK
        )
        return self.splines_y.T @ projected

    def _weigh_patterns(self, ivar: Float32, patterns: Patterns, leverage: float) -> tuple[Float32, Float32]:
        height, width = ivar.shape
        channels = len(patterns.couplings)
        prior = 1 / patterns.variances.astype(np.float32)[:, None]
        coupled, self.effective_ivar = np.empty_like(ivar), np.empty_like(ivar)
        variance = np.empty((height, 2, width // channels), np.float32)

        def weigh_rows(start: int, stop: int) -> float:
            rows = slice(start, stop)
            couplings = patterns.pixel_couplings(rows, width)
            np.multiply(ivar[rows], couplings, out=coupled[rows])
            own = (coupled[rows] * couplings).reshape(stop - start, channels // 2, 2, -1)
            seen = own.sum(axis=1)
            variance[rows] = 1 / (seen + prior)
            known = np.float32(leverage) * own + (np.float32(1 - leverage) * seen + prior)[:, None]
            np.multiply(ivar[rows], (1 - own / known).reshape(-1, width), out=self.effective_ivar[rows])
            return float((seen * variance[rows]).sum())

        self.degrees_of_freedom += sum(map_blocks(weigh_rows, height, ROWS_PER_BLOCK // 2))
        return coupled, variance.reshape(height, -1)


def _cubic_bsplines(spacing_px: int) -> Float32:
    """(4, spacing): the four splines that are nonzero between two knots."""
    t = (np.arange(spacing_px) + 0.5) / spacing_px
    rising = [t**3, 1 + 3 * t + 3 * t**2 - 3 * t**3]
    return np.divide([rising[0][::-1], rising[1][::-1], rising[1], rising[0]], 6).astype(np.float32)


def _design(basis: Float32, size: int) -> Float32:
    """(pixels, knots): the splines along one axis."""
    interval, within = np.divmod(np.arange(size), basis.shape[1])
    design = np.zeros((size, interval[-1] + 4), np.float32)
    for index, spline in enumerate(basis):
        design[np.arange(size), interval + index] = spline[within]
    return design
