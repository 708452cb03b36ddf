"""Measures how the light changed from read to read (docs/readout.md, equations 8 to 10)."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...native.arrays import Float32, Float64, Mask
from ...native.threads import map_threads
from .baseline import Baseline
from .detector import Detector
from .rows import RowSource, load_counts

BANDS = 32
"""Of two rows each."""
TIER_ENDS = (128, 1024, 4096)
"""Pairs of pixels are judged in tiers of brightness, so that a steady sky cannot hide a star, nor a star its halo."""
LIT_SIGMA = 3
SIGNIFICANCE_SIGMA = 4.5
NOISE_MARGIN = 2
"""Over the read noise that faint neighbours share, since channels differ in it."""
CROSSTALK_SHARE = 0.15
"""Neighbours share up to this much of their own noise, through the capacitance between them."""
STEADY_BELOW = 0.003
"""With a smaller rms change, all weightings of the reads agree to about 0.1 %."""
BRIGHTEST_SHARE = 0.6
"""Of saturation. A pixel above it may spill into its neighbours."""
WILD_PAIRS = 3
"""So many in a tier may have a cosmic ray in the same difference."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Light:
    """The light of the n differences of reads, in units of a pixel's mean rate.

    Attributes
    ----------
    times : ndarray (n + 1,)
        t: of each read, in intervals since the reset.
    curve : ndarray (n,)
        g: what the brightest pixels gained. In steady light it is the length of each difference.
    covariance : ndarray (n, n)
        K: the second moment of the lit pixels' departures from steady light; 0 in steady light.
    variation : float
        The rms fractional change of the brightest pixels from read to read; 0 where none is seen.
    reset_counts, reset_variance : float
        The level of lit pixels after the reset, and its variance among them. Varying light before the first read
        shows only in a pixel's level.
    """

    times: Float64
    curve: Float64
    covariance: Float64
    variation: float = 0.0
    reset_counts: float = 0.0
    reset_variance: float = np.inf

    @classmethod
    def steady(cls, times: Float64) -> "Light":
        return cls(times=times, curve=np.diff(times), covariance=np.zeros((len(times) - 1,) * 2))

    @property
    def varies(self) -> bool:
        return bool(self.covariance.any())

    @property
    def mode(self) -> Float64:
        """phi: the strongest way in which pixels depart from steady light, times its rms amplitude."""
        if not self.varies:
            return np.zeros_like(self.curve)
        strengths, modes = np.linalg.eigh(self.covariance)
        return modes[:, -1] * np.sqrt(max(strengths[-1], 0))

    @property
    def wander(self) -> float:
        """The mean square by which a read of a pixel of unit rate lies off its straight line."""
        summing = _about_mean(np.eye(len(self.curve)))
        return max(float(np.mean(np.vecdot(summing @ self.covariance, summing))), 0.0)


def slope_weights(times: Float64) -> Float64:
    """a of equation 4: the weight of each read in the slope of a straight line."""
    centred = times - times.mean()
    return centred / (centred @ centred)


def difference_weights(times: Float64) -> Float64:
    """w of equation 4: the weight of each difference of reads in the same slope."""
    return -np.cumsum(slope_weights(times))[:-1]


class _Pairs(NamedTuple):
    """Pixels and those above them: they see the same light, but not the same cosmic rays or photon noise."""

    rate: Float64
    """(2, pairs)"""
    departures: Float64
    """(differences, 2, pairs), from steady light, in counts."""

    def moment(self) -> Float64:
        products = self.departures[:, 0] @ self.departures[:, 1].T
        return (products + products.T) / (2 * max(self.rate.shape[1], 1))

    def powers(self) -> tuple[Float64, Float64]:
        """What each pair shares of its scatter about straight lines, and the whole of that scatter."""
        lower, upper = _about_mean(self.departures).swapaxes(0, 1)
        return (lower * upper).sum(axis=0), (lower**2 + upper**2).sum(axis=0) / 2


def measure_light(source: RowSource, detector: Detector, baseline: Baseline, *, reads: range) -> Light:
    """From pairs of rows spread over the detector. Two reads cannot show a change."""
    steady = Light.steady(baseline.times[reads])
    if len(reads) < 3 or detector.shape[0] - 2 * detector.border_px < 2:
        return steady
    lit, dark = _take_pairs(source, detector, baseline, reads)
    dark = [_Pairs(pairs.rate, _without_extremes(pairs.departures)) for pairs in dark]
    dark_power = max(0, *(pairs.powers()[0].sum() / max(pairs.rate.shape[1], 1) for pairs in dark))
    dark_moment = np.mean([pairs.moment() for pairs in dark], axis=0)
    curve, moments = steady.curve, []
    for start, stop in zip((0, *TIER_ENDS), TIER_ENDS, strict=False):
        tier = _Pairs(lit.rate[:, start:stop], lit.departures[:, :, start:stop])
        shared, whole = tier.powers()
        scale = 1 / tier.rate.prod(axis=0)
        excess = (shared - NOISE_MARGIN * dark_power - CROSSTALK_SHARE * whole) * scale
        # A sum over its own root sum of squares, which a few wild pairs cannot make large.
        if not excess.sum() > SIGNIFICANCE_SIGMA * np.linalg.norm(excess):
            continue
        shares = _without_extremes(tier.departures / tier.rate)
        moments.append(_Pairs(tier.rate, shares).moment() - dark_moment * scale.mean())
        if start == 0:
            curve = curve + shares.mean(axis=(1, 2))

    variations = [np.sqrt(max(np.mean(np.diag(moment) / steady.curve**2), 0)) for moment in moments]
    light = replace(steady, variation=float(variations[0]) if moments else 0.0)
    if max(variations, default=0) < STEADY_BELOW:
        return light
    counts, variance = _reset_level(source, detector, baseline)
    light = replace(light, reset_counts=counts, reset_variance=variance)
    return replace(light, curve=curve / (difference_weights(light.times) @ curve), covariance=np.mean(moments, axis=0))


def _reset_level(source: RowSource, detector: Detector, baseline: Baseline) -> tuple[float, float]:
    """Its middle and variance, from the lower half of the levels in the first read, which light has raised least."""
    levels = []
    for row in np.linspace(detector.border_px, detector.shape[0] - detector.border_px - 1, BANDS // 4).astype(int):
        levels.append(load_counts(source, range(1), row, row + 1))
        baseline.subtract(levels[-1], range(1), row)
    low, middle = np.quantile(np.nan_to_num(levels), [0.1587, 0.5])
    return float(middle), float((middle - low) ** 2 + 1)


def _without_extremes(departures: Float64) -> Float64:
    """In each difference, the few highest and lowest values brought in to the next."""
    ordered = np.sort(departures.reshape(len(departures), -1))[:, None, None]
    if ordered.shape[-1] <= 4 * WILD_PAIRS:
        return departures
    return np.clip(departures, ordered[..., 2 * WILD_PAIRS], ordered[..., -2 * WILD_PAIRS - 1])


def _about_mean(differences: Float64) -> Float64:
    """The reads that have these differences along the first axis, less their mean."""
    reads = np.zeros((len(differences) + 1, *differences.shape[1:]))
    for index, difference in enumerate(differences):  # several times as fast as cumsum along this axis
        np.add(reads[index], difference, out=reads[index + 1])
    return reads - reads.mean(axis=0)


def _take_pairs(source: RowSource, detector: Detector, baseline: Baseline, reads: range) -> tuple[_Pairs, list[_Pairs]]:
    """The lit pairs, brightest first, and faint ones of each parity, which show the read noise that pairs share."""
    times, lit_rows = baseline.times[reads], detector.shape[0] - 2 * detector.border_px
    bands = min(BANDS, lit_rows // 2)
    rise = np.empty((len(reads), bands, 2, detector.shape[1]), np.float32)
    weights = slope_weights(times).astype(np.float32)

    def load_band(band: int) -> Mask:
        row = detector.border_px + (2 * band + 1) * lit_rows // (2 * bands) - 1
        counts = load_counts(source, reads, row, row + 2)
        unusable = ~(counts.max(axis=0) < detector.max_raw_counts)
        baseline.subtract(counts, reads, row)
        unusable |= counts[-1] > baseline.bias_counts + BRIGHTEST_SHARE * detector.saturation_counts
        np.subtract(counts, counts[0], out=rise[:, band])
        rise[:, band, ~np.isfinite(counts.sum(axis=0))] = 0
        return np.convolve(unusable.any(axis=0), np.ones(5))[2:-2] == 0

    usable = np.array(map_threads(load_band, range(bands)))
    rate = np.einsum("k,k...->...", weights, rise)
    last = rise[-1] - rise[-2] - rate * np.float32(times[-1] - times[-2])
    by_channel = np.abs(last[:, 0]).reshape(bands, detector.channels, -1).swapaxes(0, 1).reshape(detector.channels, -1)
    # The lower quartile, since light may vary in the rest; 0.45 is that of two reads with unit noise.
    noise = np.sort(by_channel)[:, by_channel.shape[1] // 4] / 0.45 + 0.3
    lit_rate = LIT_SIGMA * np.linalg.norm(weights) * noise[detector.column_channels]
    faintness = usable[:, None] / (1 + (rate / lit_rate) ** 2) ** 2
    patterns, couplings = _rough_patterns(rise, faintness, noise)
    sites = (
        detector.column_channels % 2 * detector.channel_width_px + np.arange(len(lit_rate)) % detector.channel_width_px
    )
    couplings = couplings[detector.column_channels]
    rate -= couplings * np.einsum("k,k...->...", weights, patterns)[..., sites]

    def pairs(chosen: np.ndarray) -> _Pairs:
        band, column = np.divmod(chosen, detector.shape[1])
        row = np.c_[[0, 1]]
        counts = _at(rise, band, row, column) - couplings[column] * _at(patterns, band, row, sites[column])
        differences = np.diff(_linearise(counts + rate[band, row, column] * times[0], detector), axis=0)
        slopes = np.einsum("k,k...->...", difference_weights(times), differences)
        return _Pairs(slopes, differences - slopes * np.diff(times)[:, None, None])

    brightness = np.where(usable, rate.min(axis=1), -np.inf)
    lit = np.flatnonzero(brightness > lit_rate)
    lit = lit[np.argsort(-brightness.ravel()[lit], kind="stable")[: TIER_ENDS[-1]]]
    dark = []
    for parity in (0, 1):
        chosen = np.flatnonzero(usable & (detector.column_channels % 2 == parity))
        chosen = chosen[:: len(chosen) // TIER_ENDS[1] + 1]
        dark.append(chosen[np.argsort(brightness.ravel()[chosen], kind="stable")[: len(chosen) // 4]])
    lit_pairs, *dark_pairs = map_threads(pairs, [lit, *dark])
    return lit_pairs, dark_pairs


def _at(reads: Float32, *indices: np.ndarray) -> Float32:
    """``reads[:, *indices]``, but with each read's values together in memory."""
    return reads.reshape(len(reads), -1).take(np.ravel_multi_index(indices, reads.shape[1:]), axis=1)


def _rough_patterns(rise: Float32, faintness: Float32, noise: Float32) -> tuple[Float32, Float32]:
    """The even and the odd pattern side by side, and couplings: where a pattern matters, it is most of the noise."""
    channels = len(noise)
    rise, faintness = (values.reshape(*values.shape[:-1], channels, -1) for values in (rise, faintness))
    couplings, patterns = noise.copy(), []
    for parity in range(min(2, channels)):
        couplings[parity::2] /= noise[parity::2].mean()
        coupling = couplings[parity::2, None]
        shares = faintness[..., parity::2, :] * coupling
        shares /= (shares * coupling).sum(axis=-2, keepdims=True) + 0.5  # no pattern where no pixel is faint
        patterns.append(np.einsum("brct,kbrct->kbrt", shares, rise[..., parity::2, :]))
    return np.concatenate(patterns, axis=-1), couplings


def _linearise(counts: Float64, detector: Detector) -> Float64:
    """Equation 2, in place."""
    bent = counts > detector.linear_limit_counts
    if bent.any():
        above = np.linspace(0, detector.saturation_counts, 200)
        measured = np.polyval([*detector.nonlinearity[::-1], 0], above)
        counts[bent] += np.interp(counts[bent] - detector.linear_limit_counts, measured, above - measured)
    return counts
