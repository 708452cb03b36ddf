"""From reads to a rate and its inverse variance, a block of rows at a time."""

import threading
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...native import load_kernel
from ...native.arrays import Float32, Float64, Indices, UInt8
from ...native.threads import map_blocks
from .baseline import Baseline, measure_baseline
from .clipping import clipped_mean
from .detector import Detector
from .faults import ChosenReads, find_faults, probe_rows
from .light import Light, difference_weights, measure_light, slope_weights
from .noise import ReadNoise, measure_noise
from .rows import PADDING, RowBuffer, RowSource

BLOCK_BYTES = 16 * 2**20
MAX_BLOCK_ROWS = 32
CEILING_SIGMA = 5
FLICKER_SIGMA = 8
"""Speckles have long tails."""
MODEL_SHARE = 0.1
"""Of the rms variation: how far a pixel may be off its model, as by an error of the response."""
MIN_LIGHT = 0.01
"""Of the mean. The kernels divide by the light between two reads."""


class TooFewReadsError(ValueError):
    """The bad reads leave fewer than two. `faults` is as in `FittedRamp`."""

    def __init__(self, faults: dict[int, str]) -> None:
        self.faults = faults


@dataclass(frozen=True, kw_only=True)
class RampSettings:
    reads: range
    """Indices from 0; at least two."""
    gain: float
    optimal: bool
    """Remove correlated noise read by read, weight optimally, and let a jump cost one difference. Otherwise fit up the
    ramp with equal weights, and let a jump cost the pixel."""
    jump_threshold: float | None
    """In sigma of the jump if `optimal`, else in the noise of one read. None looks for no jumps."""
    noise_fraction: float = 0.0
    fit_decay: bool = True
    nonlinear: bool = True


@dataclass(frozen=True, kw_only=True, eq=False)
class FittedRamp:
    """Images (rows, columns) in counts per read. All are 0 on the reference border."""

    rate: Float32
    ivar: Float32
    flags: UInt8
    """Saturated 1, bad 2, cosmic ray 8, erratic 16."""
    noise: ReadNoise
    light: Light
    faults: dict[int, str]
    """What is wrong with each read that was left out, by its number from 1."""
    slope_variance: float
    """Of the rate of a dark pixel, for reads of unit variance."""


class _Images(NamedTuple):
    """What the kernel fills. A pixel's variance is `read_part + photon_part * rate`."""

    rate: Float32
    read_part: Float32
    """Infinite where the pixel is not to be used."""
    photon_part: Float32
    flags: UInt8
    floor: Float32
    """(rows, parities, columns of a channel): rate over coupling of the darkest pixels read at one moment."""


class _Timing(NamedTuple):
    """A `Light`, as the kernel takes it."""

    intervals: Float32
    """(differences, 8): Delta, w, g, phi, v, the most light that a difference can have, its least jump, 1 / Delta."""
    reads: Float32
    """(2, chosen reads): t less its mean, and a."""
    doses: Float32
    """The sum of g from the reset to each read, chosen or not."""
    reset: dict[str, float]
    wander: float
    varies: bool


def fit_reads(source: RowSource, detector: Detector, settings: RampSettings) -> FittedRamp:
    """Equation 4 of docs/readout.md or, if `optimal`, equations 5 to 7; in varying light, 11 and 12; and then 13.

    Reads before the chosen ones are looked at too, since nonlinearity and saturation count from the reset. Bad reads
    are looked for in the same pass, which is made again only if there are some.
    """
    faults: dict[int, str] = {}
    while True:
        kept = [index for index in range(settings.reads.stop) if index + 1 not in faults]
        reads = range(int(np.searchsorted(kept, settings.reads.start)), len(kept))
        if len(reads) < 2:
            raise TooFewReadsError(faults)
        sound = ChosenReads(source, kept) if faults else source
        baseline = measure_baseline(sound, detector, times=np.add(kept, 1.0), fit_decay=settings.fit_decay)
        light = measure_light(sound, detector, baseline, reads=reads)
        noise = measure_noise(
            sound, detector, baseline, light, reads=reads, gain=settings.gain, find_patterns=settings.optimal
        )
        images, tallies = _fit_blocks(sound, detector, settings, baseline, noise, light)
        # Reads that are not as the electronics gave them may have had the first one subtracted.
        found = find_faults(tallies, may_start_at_zero=not source.is_unsigned_fits)
        if not found:
            break
        faults |= {kept[index] + 1: fault for index, fault in found.items()}

    slope_variance = float(np.sum(slope_weights(light.times) ** 2))
    levels = _pattern_levels(images, detector, noise)
    patterns = _rough_patterns(images.floor, noise.pattern_variance * slope_variance)
    _finish(images, detector, noise.couplings, levels, patterns, settings.noise_fraction)
    return FittedRamp(
        rate=images.rate,
        ivar=images.read_part,
        flags=images.flags,
        noise=noise,
        light=light,
        faults=dict(sorted(faults.items())),
        slope_variance=slope_variance,
    )


def _timing(light: Light, all_times: Float64) -> _Timing:
    times, mode = light.times, light.mode
    lengths, variance = np.diff(times), np.maximum(np.diag(light.covariance), 0)
    curve = np.maximum(light.curve, MIN_LIGHT * lengths)
    ceiling = light.varies * (np.maximum(curve, lengths) + CEILING_SIGMA * np.sqrt(variance))
    flicker = np.maximum(variance - mode**2, 0)
    tolerance = FLICKER_SIGMA * np.sqrt(flicker) + MODEL_SHARE * np.sqrt(variance.mean())
    intervals = [lengths, difference_weights(times), curve, mode, flicker, ceiling, tolerance, 1 / lengths]
    earlier = all_times[: len(all_times) - len(lengths)] * curve[0] / lengths[0]
    return _Timing(
        intervals=np.column_stack(intervals).astype(np.float32),
        reads=np.array([times - times.mean(), slope_weights(times)], np.float32),
        doses=np.r_[earlier, earlier[-1] + np.cumsum(curve)].astype(np.float32),
        # The light before the first read is taken from that after it, and both vary.
        reset={"counts": light.reset_counts, "trust": 2 * variance.mean() / light.reset_variance},
        wander=light.wander,
        varies=light.varies,
    )


def _response(detector: Detector, *, nonlinear: bool) -> dict[str, float]:
    linear, square, cube = detector.nonlinearity
    return {
        "linear_limit": min(detector.linear_limit_counts, 1e30) if nonlinear else 1e30,
        "linear": linear,
        "square": square,
        "cube": cube,
        "saturation": min(detector.saturation_counts, 1e30),
    }


def _fit_blocks(
    source: RowSource, detector: Detector, settings: RampSettings, baseline: Baseline, noise: ReadNoise, light: Light
) -> tuple[_Images, Indices]:
    """The one pass over all reads. Gives the tallies of `probe_rows` too."""
    (rows, columns), border, reads = detector.shape, detector.border_px, len(baseline.times)
    images = _Images(
        rate=np.empty(detector.shape, np.float32),
        read_part=np.empty(detector.shape, np.float32),
        photon_part=np.empty(detector.shape, np.float32),
        flags=np.zeros(detector.shape, np.uint8),
        floor=np.full((rows, 2, detector.channel_width_px), np.inf, np.float32),
    )
    for image in (images.rate, images.read_part, images.photon_part):  # the kernel fills the other rows
        image[:border] = image[rows - border :] = 0
    row_bytes = reads * columns * (2 if source.is_unsigned_fits else 4)
    block_rows = int(np.clip(BLOCK_BYTES // row_bytes - 2, 2, MAX_BLOCK_ROWS))
    saturation, ramp = (
        load_kernel("charisdrp.algorithms.readout._saturation"),
        load_kernel("charisdrp.algorithms.readout._ramp"),
    )
    response = _response(detector, nonlinear=True)
    scratch, timing = threading.local(), _timing(light, baseline.times)

    def fit_block(start: int, stop: int) -> Indices:
        if not hasattr(scratch, "fitter"):
            scratch.buffer = RowBuffer(source, reads, block_rows + 2)
            scratch.fitter = ramp.BlockFitter(
                images=images,
                noise=noise,
                response=_response(detector, nonlinear=settings.nonlinear),
                timing=timing,
                optimal=settings.optimal,
                threshold=min(settings.jump_threshold or np.inf, 1e12),
                gain=settings.gain,
            )
        start, stop = start + border, stop + border
        first_row = max(start - 1, 0)  # a row more on each side, whose saturation spills over
        raw = scratch.buffer.load(first_row, min(stop + 1, rows))
        usable = np.empty((raw.shape[1], columns + PADDING), np.int16)
        saturation.count_usable_reads(raw, first_row, baseline, detector, response, timing.reset, usable)
        scratch.fitter.fit_rows(raw, first_row, baseline, usable, start, stop)
        return probe_rows(raw[:, start - first_row : stop - first_row], baseline)

    tallies = map_blocks(fit_block, rows - 2 * border, block_rows)
    for start in (0, rows - border) if border else ():
        tallies.append(probe_rows(RowBuffer(source, reads, border).load(start, start + border), baseline))
    return images, np.sum(tallies, axis=0)


def _pattern_levels(images: _Images, detector: Detector, noise: ReadNoise) -> Float64:
    """The mean of each pattern in the rate, from the reference columns. The few reference rows leave it uncertain."""
    (rows, columns), border = detector.shape, detector.border_px
    levels = np.zeros(2)
    sides = np.r_[:border, columns - border : columns]
    channels = detector.column_channels[sides]
    for parity in np.flatnonzero(noise.pattern_variance):
        chosen = (channels % 2 == parity) & (noise.couplings[channels] > 0.3)
        pixels = np.s_[border : rows - border, sides[chosen]]
        values = images.rate[pixels] / noise.couplings[channels[chosen]]
        levels[parity] = clipped_mean(values[np.isfinite(images.read_part[pixels])])
    return levels


def _rough_patterns(floor: Float32, variances: Float64) -> Float32:
    """The patterns in the rate, well enough to keep them out of the photon noise. Overwrites `floor`."""
    for values, variance in zip(floor.swapaxes(0, 1), variances, strict=True):
        known = np.isfinite(values)
        if not (variance and known.any()):
            values[:] = 0
            continue
        low, middle, high = np.quantile(values[known][::7], [0.1587, 0.5, 0.8413])
        # Whatever scatter the floor has beyond the pattern's is light.
        share = variance / max(variance, (0.5 * (high - low)) ** 2)
        limit = 4 * np.sqrt(variance)
        values[:] = np.clip(share * np.where(known, values - middle, 0), -limit, limit)
    return floor


def _finish(
    images: _Images, detector: Detector, couplings: Float64, levels: Float64, patterns: Float32, noise_fraction: float
) -> None:
    """Subtract the patterns' levels, turn `read_part` into the inverse variance, and clear the border."""
    (rows, columns), border = detector.shape, detector.border_px
    parities = np.arange(detector.channels) % 2
    column_levels = (couplings * levels[parities])[detector.column_channels].astype(np.float32)
    channel_couplings = couplings.astype(np.float32)[:, None]

    def finish_block(start: int, stop: int) -> None:
        block = slice(start + border, stop + border)
        rate, variance = images.rate[block], images.read_part[block]
        rate -= column_levels
        light = rate - (patterns[block][:, parities] * channel_couplings).reshape(rate.shape)
        np.maximum(light, 0, out=light)
        light *= images.photon_part[block]
        variance += light
        if noise_fraction:
            variance += np.square(np.float32(noise_fraction) * rate)
        np.reciprocal(variance, out=variance)
        rate[variance == 0] = 0
        for image in (rate, variance, images.flags[block]):
            image[:, :border] = image[:, columns - border :] = 0

    map_blocks(finish_block, rows - 2 * border, MAX_BLOCK_ROWS)
