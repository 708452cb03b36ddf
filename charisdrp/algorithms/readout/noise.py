"""Measures the read noise of an exposure: each channel's own, and the two patterns that the channels share."""

from dataclasses import dataclass

import numpy as np

from ...native.arrays import Float32, Float64, Mask
from ...native.threads import map_threads
from .baseline import Baseline
from .detector import Detector
from .light import Light, slope_weights
from .rows import RowSource, load_counts

ROUNDING_VARIANCE = 1 / 12
"""Of whole counts; no read is better."""
SAMPLES = 32_768
"""For each channel. They give its noise to half a percent."""
WINDOW_READS = 10
BANDS = 16
MIN_SHARING_CHANNELS = 3
"""With fewer, a pattern cannot be told from the channels' own noise."""


@dataclass(frozen=True, kw_only=True, eq=False)
class ReadNoise:
    """The noise in one read, in counts^2. A channel's whole variance is `variance + couplings^2 pattern_variance`."""

    variance: Float64
    """Of each channel's own noise."""
    couplings: Float64
    """Of each channel to its pattern; rms 1 within each parity."""
    pattern_variance: Float64
    """Of the even and of the odd pattern; 0 where none was found or looked for."""
    alive: Mask
    """False for a channel whose values never change, or are not numbers."""

    @property
    def whole_variance(self) -> Float64:
        return self.variance + self.couplings**2 * self.pattern_variance[np.arange(len(self.variance)) % 2]


@dataclass(frozen=True, eq=False)
class _Sample:
    """What is left of some pixels' reads after a straight-line fit. A site is one tick of one row."""

    residuals: Float32
    """(channels, degrees of freedom, sites), in an orthonormal basis."""
    photon_variance: Float32
    """(channels, sites): of each residual."""
    valid: Mask
    """(channels, sites)"""

    def of(self, channels: np.ndarray) -> "_Sample":
        return _Sample(self.residuals[channels], self.photon_variance[channels], self.valid[channels])


def measure_noise(
    source: RowSource,
    detector: Detector,
    baseline: Baseline,
    light: Light,
    *,
    reads: range,
    gain: float,
    find_patterns: bool,
) -> ReadNoise:
    """Equation 3, from rows spread over the detector and the exposure; with two reads, from the reference rows."""
    sample = _take_sample(source, detector, baseline, light, reads, gain)
    freedom = sample.residuals.shape[1]
    squares = np.einsum("cks,cks->cs", sample.residuals, sample.residuals) / freedom
    moving = (sample.valid & (squares > ROUNDING_VARIANCE)).mean(axis=1)
    alive = sample.valid.any(axis=1) & (moving >= 0.2 * np.median(moving))
    if light.varies:  # what its strongest mode leaves would pass for noise in the brighter pixels
        sample.valid[sample.photon_variance > np.median(sample.photon_variance, axis=1, keepdims=True)] = False

    variance, couplings = np.zeros(detector.channels), np.zeros(detector.channels)
    pattern_variance = np.zeros(2)

    def measure_parity(parity: int) -> None:
        channels = np.flatnonzero(alive & (np.arange(detector.channels) % 2 == parity))
        if not len(channels):
            return
        part = sample.of(channels)
        variance[channels], valid = _own_variance(squares[channels], part, part.valid, 0.0)
        couplings[channels] = 1
        if find_patterns and len(channels) >= MIN_SHARING_CHANNELS:
            found = _fit_pattern(_Sample(part.residuals, part.photon_variance, valid), variance[channels])
            if found:
                variance[channels], couplings[channels], pattern_variance[parity] = found
        mean_square = np.mean(couplings[parity::2] ** 2)
        couplings[parity::2] /= np.sqrt(mean_square)
        pattern_variance[parity] *= mean_square

    map_threads(measure_parity, range(2))
    variance[~alive] = np.median(variance[alive]) if alive.any() else ROUNDING_VARIANCE
    return ReadNoise(
        variance=variance,
        couplings=couplings,
        pattern_variance=pattern_variance,
        alive=alive,
    )


def _take_sample(
    source: RowSource, detector: Detector, baseline: Baseline, light: Light, reads: range, gain: float
) -> _Sample:
    rows, border = detector.shape[0], detector.border_px
    length = min(len(reads), WINDOW_READS)
    in_border = length == 2 and border > 0
    if in_border:
        height, starts = border, [0, rows - border]
    else:
        lit_rows = rows - 2 * border
        bands = min(BANDS, lit_rows)
        height = int(np.clip(SAMPLES // (bands * max(length - 2, 1) * detector.channel_width_px), 1, lit_rows // bands))
        starts = [border + (2 * band + 1) * lit_rows // (2 * bands) - height // 2 for band in range(bands)]
    swing = np.r_[0, light.mode].cumsum()

    def project(band: int) -> Float32:
        first = band * (len(reads) - length) // max(len(starts) - 1, 1)
        part = slice(first, first + length)
        window = reads[part]
        projection = _projection(light.times[part], swing[part] if light.varies else None, gain)
        counts = load_counts(source, window, starts[band], starts[band] + height)
        baseline.subtract(counts, window, starts[band], border=in_border)
        counts -= counts[0].copy()  # for precision
        projected = np.einsum("jk,kp->jp", projection, counts.reshape(length, -1))
        return projected.reshape(len(projection), height, detector.channels, -1).transpose(2, 0, 1, 3)

    values = np.concatenate(map_threads(project, range(len(starts))), axis=2)
    values = values.reshape(detector.channels, values.shape[1], -1)
    valid = np.isfinite(values[:, 0])
    if not valid.all():
        values = np.where(valid[:, None], values, np.float32(0))
    return _Sample(values[:, 1:], values[:, 0], valid)


def _projection(times: Float64, swing: Float64 | None, gain: float) -> Float32:
    """From reads to the photon variance of their residuals, and then to the residuals."""
    if len(times) == 2:  # they leave nothing after a line, so their pixels are taken to be dark
        return np.array([[0, 0], [-(0.5**0.5), 0.5**0.5]], np.float32)
    scene = [np.ones_like(times), times, *([swing] if swing is not None and len(times) > 3 else [])]
    basis = np.linalg.qr(np.transpose(scene), mode="complete")[0].T[len(scene) :]
    walk = np.mean(np.vecdot(basis @ np.minimum.outer(times, times), basis))
    return np.vstack([slope_weights(times) * walk / gain, basis]).astype(np.float32)


def _own_variance(
    squares: Float32, sample: _Sample, valid: Mask, other_variance: Float32 | float
) -> tuple[Float64, Mask]:
    """Each channel's mean of `squares` less the known variances, and which sites are no outliers."""
    freedom = sample.residuals.shape[1]
    # Chi-squared passes this once in 30,000 times (Wilson and Hilferty).
    limit = np.float32((1 - 2 / (9 * freedom) + 4 * np.sqrt(2 / (9 * freedom))) ** 3)
    # Start low: in a bright scene, most sites can be bent or spilled into.
    # Steps of the golden ratio, which no lattice of spectra can be in step with.
    few = np.s_[:, (np.arange(500) * (5**0.5 - 1) / 2 % 1 * squares.shape[1]).astype(int)]
    typical = np.quantile(squares[few], 0.25, axis=1, keepdims=True) + np.float32(ROUNDING_VARIANCE)
    for sites in (few, few, few, few, np.s_[:]):
        photon_variance = sample.photon_variance[sites]
        expected = typical + np.maximum(photon_variance, 0)
        kept = valid[sites] & (squares[sites] < limit * expected)
        weights = kept / np.square(expected)
        total = np.maximum(weights.sum(axis=1), 1e-30)
        typical = np.maximum(np.vecdot(weights, squares[sites] - photon_variance) / total, ROUNDING_VARIANCE)[:, None]
    own = typical[:, 0] - (weights * other_variance).sum(axis=1) / total
    # A poor first guess of the other variance must not drive this to nothing.
    return np.maximum(np.maximum(own, 0.3 * typical[:, 0]), ROUNDING_VARIANCE).astype(float), kept


def _fit_pattern(sample: _Sample, whole_variance: Float64) -> tuple[Float64, Float64, float] | None:
    """Own variances, couplings and pattern variance; None if the channels share nothing.

    Each channel is compared with the pattern that the others give, so its own noise biases neither its coupling nor
    its variance.
    """
    residuals, valid = sample.residuals, sample.valid
    photons = np.maximum(sample.photon_variance, 0)
    variance = whole_variance.astype(np.float32)[:, None]

    scaled = residuals * (valid / np.sqrt(variance + photons))[:, None]
    shared = np.square(scaled.sum(axis=0)) - np.einsum("cks,cks->ks", scaled, scaled)
    if shared.mean() <= 5 * shared.std() / np.sqrt(shared.size):
        return None
    correlation = min(shared.mean() / (len(variance) * (len(variance) - 1)), 0.98)
    pattern_variance = correlation * variance.mean()
    couplings = np.sqrt(variance / variance.mean())
    variance = variance * np.float32(1 - correlation)

    for _ in range(5):
        weights = valid / (variance + photons)
        shares = weights * couplings
        information, summed = (shares * couplings).sum(axis=0), np.einsum("cs,cks->ks", shares, residuals)
        error_variance = 1 / (1 / pattern_variance + information)
        pattern = summed * error_variance
        trust = np.square(information * error_variance)
        pattern_variance = max(
            np.square(pattern).mean(axis=0) @ trust / ((information * error_variance) @ trust + 1e-30), np.float32(1e-6)
        )

        error_variance = 1 / (1 / pattern_variance + np.maximum(information - shares * couplings, 0))
        others = summed - shares[:, None] * residuals
        others *= error_variance[:, None]
        cross, power = np.einsum("cks,cks->cs", residuals, others), np.einsum("cks,cks->cs", others, others)
        fitted = (np.vecdot(weights, cross) / np.maximum(np.vecdot(weights, power), 1e-30))[:, None]
        others *= fitted[:, :, None]
        others -= residuals
        squares = np.einsum("cks,cks->cs", others, others) / residuals.shape[1]
        own, valid = _own_variance(squares, sample, valid, fitted**2 * error_variance)
        variance = own.astype(np.float32)[:, None]
        couplings = fitted / np.sqrt(np.mean(fitted**2) + 1e-30)
    return own, couplings[:, 0].astype(float), float(pattern_variance)
