"""Reconstructs the oversampled PSFlets of one flat, with each spot's amplitude (Brandt et al. 2017, section 4.1).

The paper stacks the spots on a fine grid, smooths and deconvolves. Here the same image comes from least squares, which
needs no smoothing to undo: the share of a spot's light in each pixel about it is a polynomial in the spot's sub-pixel
phase. All those pixels have one normal matrix. The polynomials are bilinear between the regions' centres, as the
extraction takes them to be.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre
from scipy import ndimage, sparse
from scipy.sparse.linalg import splu

from ...errors import CharisdrpError
from ...native.arrays import Float32, Float64, Floats, Indices, Mask
from ..optics.psflets import OVERSAMPLING
from ..statistics import MAD_TO_SIGMA
from .shared_noise import shared_noise

REACH_PX = 6  # the widest stamp that the files' 14 pixels hold about their centre
SIDE_PX = 2 * REACH_PX + 1
MARGIN_PX = 2 * REACH_PX + 1  # around the detector, for stamps that only touch it
CORE = (np.abs(np.indices((SIDE_PX, SIDE_PX)) - REACH_PX).max(axis=0) <= 1).ravel()
MEAN_DEGREE = 6  # follows a core of sigma 0.45 pixel to a thousandth of its peak
REGION_DEGREE = 3  # a region differs little from the mean, and has few spots
ROUNDS = 4
MIN_SPOTS_PER_REGION = 10
MIN_COVERAGE = 0.5
MODEL_ERROR = 0.05  # how far a real spot is off the model, pixel by pixel
OUTLIER_SIGMAS = 6
QUIET_SIGMAS = 1 / MODEL_ERROR  # where the spots are fainter, an error of their model cannot pass for read noise
BACKGROUND_BLOCK_PX = 8
BACKGROUND_SIGMA_PX = 12


@dataclass(frozen=True, eq=False)
class PsfletFit:
    images: Float32
    """(region y, region x, side, side), as in `Psflets`."""
    amplitudes: Float32
    """Of each spot, in counts per read."""
    ivar: Float32
    """Of the amplitudes; 0 where most of a spot's core is masked or off the detector."""
    misfit: float
    """The rms of the residuals, unshared noise included, over the rms of the spots, in their stamps."""


def fit_psflets(rate: Float32, ivar: Float32, x: Float64, y: Float64, *, regions: int, channels: int) -> PsfletFit:
    """Fit the spots centred on (x, y), which may lie off the detector. Pixels with `ivar` 0 are left out."""
    near = (np.minimum(x, rate.shape[1] - 1 - x) > -REACH_PX) & (np.minimum(y, rate.shape[0] - 1 - y) > -REACH_PX)
    if near.sum() < MIN_SPOTS_PER_REGION * regions**2:
        most = int(np.sqrt(near.sum() / MIN_SPOTS_PER_REGION))
        raise CharisdrpError(
            f"has {near.sum()} spots, enough for {most} x {most} regions but not {regions} x {regions}"
        )
    stamps = _Stamps(x[near], y[near], rate.shape)
    weights = stamps.cut(ivar)
    light = rate - _background(rate, ivar, stamps.covered())
    data = stamps.cut(light) * (weights > 0)
    shapes = _Shapes(x[near], y[near], rate.shape, regions)

    # Before there is a model, a cosmic ray shows by being far brighter than that pixel is in other spots.
    own, kept = data, weights * (data < 2 * np.percentile(np.abs(data[::3]), 98, axis=0))
    mean = (data * (kept > 0)).mean(axis=0)
    unit = np.broadcast_to(mean / mean.sum(), data.shape)
    amplitudes, amplitude_ivar = _amplitudes(own, kept, unit)
    for round_ in range(ROUNDS):
        model = amplitudes[:, None] * unit
        if round_ == 1:
            spots = stamps.paint(model)
            cleaned = rate - shared_noise(light - spots, (ivar > 0) & (spots**2 * ivar < QUIET_SIGMAS**2), channels)
            data = stamps.cut(cleaned - _background(cleaned, ivar, stamps.covered())) * (weights > 0)
        own = data - (stamps.cut(stamps.paint(model)) - model) if stamps.overlap else data
        if round_:  # the first model knows no phase, so every core would seem an outlier
            kept = weights * _inliers(own, weights, model)
        # The model stands in for missing pixels of the wings, so that all pixels keep the one normal matrix.
        whole = (kept[:, CORE] > 0).all(axis=1)
        unit = shapes.fit(np.where(kept > 0, own, model), amplitudes * whole)
        amplitudes, amplitude_ivar = _amplitudes(own, kept, unit)

    model = amplitudes[:, None] * unit * (kept > 0)
    misfit = np.linalg.norm((own * (kept > 0) - model).astype(float)) / np.linalg.norm(model.astype(float))
    everywhere = np.zeros((2, len(x)), np.float32)
    everywhere[:, near] = amplitudes, amplitude_ivar
    return PsfletFit(shapes.images(), everywhere[0], everywhere[1], float(misfit))


class _Stamps:
    """The pixels about each spot, as (spots, pixels)."""

    def __init__(self, x: Float64, y: Float64, shape: tuple[int, ...]) -> None:
        self.padded_shape = shape[0] + 2 * MARGIN_PX, shape[1] + 2 * MARGIN_PX
        offsets, width = np.arange(-REACH_PX, REACH_PX + 1), self.padded_shape[1]
        centres = (np.rint(y).astype(int) + MARGIN_PX) * width + np.rint(x).astype(int) + MARGIN_PX
        self.indices = centres[:, None] + (offsets[:, None] * width + offsets).ravel()
        self._counts = self.paint(np.ones(self.indices.shape, np.float32))
        self.overlap = self._counts.max() > 1

    def covered(self) -> Mask:
        return self._counts > 0

    def cut(self, image: Float32) -> Float32:
        return np.pad(image, MARGIN_PX).take(self.indices)

    def paint(self, stamps: Float32) -> Float32:
        image = np.zeros(self.padded_shape, np.float32)
        np.add.at(image.ravel(), self.indices.ravel(), stamps.ravel())
        return image[MARGIN_PX:-MARGIN_PX, MARGIN_PX:-MARGIN_PX]


class _Shapes:
    """A mean PSFlet, and each region's departure from it."""

    def __init__(self, x: Float64, y: Float64, shape: tuple[int, ...], regions: int) -> None:
        phases = np.rint(x) - x, np.rint(y) - y
        self.regions = regions
        self.mean_terms = _phase_terms(*phases, MEAN_DEGREE).astype(np.float32)
        self.shares = _row_products(_region_shares(y, shape[0], regions), _region_shares(x, shape[1], regions))
        local_terms = _phase_terms(*phases, REGION_DEGREE)
        every_column = np.broadcast_to(np.arange(local_terms.shape[1]), local_terms.shape)
        self.local_terms = _sparse(_row_products(self.shares, (local_terms, every_column, local_terms.shape[1])))

    def fit(self, stamps: Float32, amplitudes: Float32) -> Float32:
        """Fit the stamps of spots with these amplitudes, and return the stamps of unit flux."""
        typical = np.sqrt(np.mean(amplitudes**2))
        scales, stamps = amplitudes / typical, stamps / typical
        design = scales[:, None] * self.mean_terms
        mean = np.linalg.lstsq(design.T.astype(float) @ design, design.T @ stamps)[0].astype(np.float32)
        departures = self._departures((stamps - design @ mean) * (scales != 0)[:, None], scales)
        self.mean, self.departures = mean, departures
        unit = self.mean_terms @ mean + self.local_terms @ departures.reshape(-1, SIDE_PX**2)
        # Free amplitudes could make up for any flux at any phase. Pixels tile the plane, so it is 1 at all of them.
        return unit / unit.sum(axis=1, keepdims=True)

    def _departures(self, residuals: Float32, scales: Float32) -> Float32:
        """(regions, terms, pixels). What varies between regions no more than its noise is shrunk away."""
        design, shares = (sparse.diags_array(scales) @ terms for terms in (self.local_terms, _sparse(self.shares)))
        # The weight of one spot holds a region without any at the mean.
        normal = (design.T @ design + sparse.eye_array(design.shape[1])).tocsc()
        solved = splu(normal).solve((design.T @ residuals).astype(float)).astype(np.float32)
        # The terms are orthonormal over evenly spread phases, so each has the error of a region's plain mean.
        gains = np.diag(np.linalg.inv((shares.T @ shares).toarray() + np.eye(self.regions**2)))
        noise = gains[:, None, None] * np.mean((residuals - design @ solved) ** 2, axis=0)
        departures = solved.reshape(self.regions**2, -1, SIDE_PX**2)
        signal = np.maximum(np.mean(departures**2 - noise, axis=0), 0)
        return (departures * signal / (signal + noise + 1e-30)).astype(np.float32)

    def images(self) -> Float32:
        samples = (np.arange(OVERSAMPLING) - OVERSAMPLING // 2) / OVERSAMPLING
        phases = np.tile(samples, OVERSAMPLING), np.repeat(samples, OVERSAMPLING)
        values = _phase_terms(*phases, MEAN_DEGREE) @ self.mean + _phase_terms(*phases, REGION_DEGREE) @ self.departures
        values /= values.sum(axis=-1, keepdims=True)
        values = values.reshape(-1, OVERSAMPLING, OVERSAMPLING, SIDE_PX, SIDE_PX).transpose(0, 3, 1, 4, 2)
        values = values.reshape(self.regions, self.regions, *[SIDE_PX * OVERSAMPLING] * 2)
        rim = (OVERSAMPLING // 2 + 1, OVERSAMPLING // 2)
        return np.pad(values, [(0, 0), (0, 0), rim, rim]).astype(np.float32)


_Rows = tuple[Floats, Indices, int]
"""A matrix with equally many entries in each row: their values, their columns, and the number of columns."""


def _phase_terms(phase_x: Float64, phase_y: Float64, degree: int) -> Float64:
    """(points, terms): polynomials that are orthonormal over phases from -1/2 to 1/2; the first is 1."""
    norms = np.sqrt(2 * np.arange(degree + 1) + 1)
    along_x, along_y = (legendre.legvander(2 * phase, degree) * norms for phase in (phase_x, phase_y))
    return np.column_stack([along_x[:, i] * along_y[:, j] for i in range(degree + 1) for j in range(degree + 1 - i)])


def _region_shares(at_px: Float64, size_px: int, regions: int) -> _Rows:
    """Linear between the regions' centres, and constant beyond the outer ones."""
    below, share = np.divmod(np.clip(at_px * regions / size_px - 0.5, 0, regions - 1), 1)
    columns = np.minimum(below.astype(int)[:, None] + (0, 1), regions - 1)
    return np.column_stack([1 - share, share]), columns, regions


def _row_products(outer: _Rows, inner: _Rows) -> _Rows:
    """The Kronecker product of each row with its partner."""
    values = outer[0][:, :, None] * inner[0][:, None]
    columns = outer[1][:, :, None] * inner[2] + inner[1][:, None]
    return values.reshape(len(values), -1), columns.reshape(len(values), -1), outer[2] * inner[2]


def _sparse(rows: _Rows) -> sparse.csr_array:
    values, columns, width = rows
    starts = np.arange(len(values) + 1) * values.shape[1]
    return sparse.csr_array((values.astype(np.float32).ravel(), columns.flatten(), starts), (len(values), width))


def _inliers(stamps: Float32, weights: Float32, model: Float32) -> Mask:
    pulls = np.abs(stamps - model) * np.sqrt(weights / (1 + weights * (MODEL_ERROR * model) ** 2))
    return pulls < OUTLIER_SIGMAS * np.maximum(MAD_TO_SIGMA * np.median(pulls[::3], axis=0), 1)


def _amplitudes(stamps: Float32, weights: Float32, unit: Float32) -> tuple[Float32, Float32]:
    """Each spot's amplitude and its inverse variance.

    All spots share one set of weights: a pixel's own variance rises with its noise, which would bias the fit.
    """
    usable = weights > 0
    variances = np.divide(1, weights, out=np.zeros_like(weights), where=usable)
    shared = usable.sum(axis=0, dtype=np.float32) / np.maximum(variances.sum(axis=0), np.float32(1e-30))
    filters = unit * shared
    whole = np.einsum("sp,sp->s", filters, unit)
    filters *= usable
    seen = np.maximum(np.einsum("sp,sp->s", filters, unit), 1e-3 * whole)
    variance = np.einsum("sp,sp,sp->s", filters, filters, variances) / seen**2
    ivar = np.divide(1, variance, out=np.zeros_like(variance), where=seen > MIN_COVERAGE * whole)
    return np.einsum("sp,sp->s", filters, stamps) / seen, ivar


def _background(rate: Float32, ivar: Float32, covered: Mask) -> Float32:
    """The smooth light between the stamps, which would otherwise pass for the PSFlets' wings."""
    between = ~covered & (ivar > 0)
    if between.mean() < 0.02:
        raise CharisdrpError(f"its spots lie too close for stamps of {SIDE_PX} pixels to leave a background between")
    low, high = np.percentile(rate[between][::7], [0.1, 99.9])
    between &= (rate >= low) & (rate <= high)
    starts = [np.arange(0, size, BACKGROUND_BLOCK_PX) for size in rate.shape]
    total, count = (
        ndimage.gaussian_filter(
            np.add.reduceat(np.add.reduceat(image, starts[1], axis=1), starts[0], axis=0),
            BACKGROUND_SIGMA_PX / BACKGROUND_BLOCK_PX,
        )
        for image in (rate * between, between.astype(np.float32))
    )
    blocks = total / np.maximum(count, np.float32(1e-6))
    return blocks.repeat(BACKGROUND_BLOCK_PX, 0).repeat(BACKGROUND_BLOCK_PX, 1)[: rate.shape[0], : rate.shape[1]]
