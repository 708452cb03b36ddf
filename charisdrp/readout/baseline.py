"""What the electronics add to each read: an offset in each channel, and a decay in the first read."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Float32, Float64, Floats
from ..parallel import map_blocks
from .detector import Detector
from .rows import PADDING, RowSource, load_counts

CLIP_SIGMA = 4.5
DECAY_READS = 5
"""The first read is compared with a line through the rest of these."""
DECAY_SPAN = 6
"""In time constants: the part of the first read that the decay is fitted to."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Baseline:
    """In counts. The first read's decay, in the rows that see light, is `decay_by_row` times `decay_by_column`."""

    offsets: Float32
    """(reads, channels), against the last read."""
    decay_by_row: Float32
    decay_by_column: Float32
    """With `PADDING` after it."""
    border_decay_by_column: Float32
    """The same for the rows of reference pixels."""
    bias_counts: float
    """The typical level of a pixel just after the reset."""

    def subtract(self, counts: Float32, reads: range, first_row: int, *, border: bool = False) -> None:
        """Correct `counts` (reads, rows, columns) in place."""
        _, rows, columns = counts.shape
        counts -= np.repeat(self.offsets[reads], columns // self.offsets.shape[1], axis=1)[:, None]
        if reads[0] == 0:
            by_column = self.border_decay_by_column if border else self.decay_by_column
            counts[0] -= np.outer(self.decay_by_row[first_row : first_row + rows], by_column[:columns])


def measure_baseline(source: RowSource, detector: Detector, *, reads: int, fit_decay: bool) -> Baseline:
    """For the first `reads` reads (Brandt et al. 2017, section 3.1)."""
    (rows, columns), border = detector.shape, detector.border_px
    row_ticks = max(detector.ticks_per_row, detector.channel_width_px)
    by_row, within_row = np.zeros(rows), np.zeros(columns)
    amplitudes, border_amplitudes = np.zeros((2, detector.channels))
    fit_decay = fit_decay and detector.decay_seconds > 0
    if fit_decay:
        decay_rows, amplitudes = _fit_decay(source, detector, reads, row_ticks)
        by_row = np.exp(-np.arange(rows) / decay_rows)
        within_row = np.exp(-detector.column_ticks / (row_ticks * decay_rows))

    offsets = np.zeros((reads, detector.channels))
    if border:
        last = _border_counts(source, detector, range(reads - 1, reads))

        def measure_offsets(start: int, stop: int) -> Float64:
            return clipped_mean(_border_counts(source, detector, range(start, stop)) - last)

        offsets = np.concatenate(map_blocks(measure_offsets, reads, 8))
        first = _border_counts(source, detector, range(1))
        if fit_decay:
            # Each channel gets its own amplitude, so that the correlated noise in it stays a multiple of the coupling.
            early, late = clipped_mean((first - last).reshape(detector.channels, 2, -1)).T
            early_decay, late_decay = np.array([by_row[:border].mean(), by_row[-border:].mean()]) * within_row.mean()
            border_amplitudes = (early - late) / (early_decay - late_decay)
            offsets[0] = late - border_amplitudes * late_decay
        bias = np.median(clipped_mean(first[0]) - offsets[0])
    else:
        bias = np.quantile(np.nan_to_num(load_counts(source, range(1), 0, rows)[0, ::8]), 0.1)

    border_by_column = border_amplitudes[detector.column_channels] * within_row
    by_column = border_by_column.copy()
    by_column[border : columns - border] = (amplitudes[detector.column_channels] * within_row)[
        border : columns - border
    ]
    return Baseline(
        offsets=offsets.astype(np.float32),
        decay_by_row=np.where(by_row > 1e-9, by_row, 0).astype(np.float32),  # denormal numbers are slow
        decay_by_column=np.pad(by_column, (0, PADDING)).astype(np.float32),
        border_decay_by_column=border_by_column.astype(np.float32),
        bias_counts=float(bias),
    )


def clipped_mean(values: Floats, weights: Floats | None = None) -> Float64:
    """Along the last axis, without outliers and NaN; 0 where nothing is left."""
    kept = np.isfinite(values) if weights is None else np.isfinite(values) & np.isfinite(weights)
    values = np.where(kept, values, np.float32(0))
    weights = kept.astype(np.float32) if weights is None else np.where(kept, weights, np.float32(0))
    for _ in range(3):
        total = np.maximum(weights.sum(axis=-1), 1e-30)
        mean = np.vecdot(weights, values) / total
        squares = np.square(values - mean[..., None])
        weights = weights * (squares <= (CLIP_SIGMA**2 * np.vecdot(weights, squares) / total)[..., None])
    return (np.vecdot(weights, values) / np.maximum(weights.sum(axis=-1), 1e-30)).astype(float)


def _border_counts(source: RowSource, detector: Detector, reads: range) -> Float32:
    """(reads, channels, pixels) of the reference rows, the early ones first."""
    rows, border = detector.shape[0], detector.border_px
    counts = np.hstack([load_counts(source, reads, start, start + border) for start in (0, rows - border)])
    by_channel = counts.reshape(len(reads), 2 * border, detector.channels, -1).swapaxes(1, 2)
    return by_channel.reshape(len(reads), detector.channels, -1)


def _fit_decay(source: RowSource, detector: Detector, reads: int, row_ticks: int) -> tuple[float, Float64]:
    """The time constant in rows, and each channel's amplitude at the start of the read."""
    border = detector.border_px
    guess_rows = detector.decay_seconds / (row_ticks * detector.seconds_per_tick)
    count = min(max(int(DECAY_SPAN * guess_rows), 3 * detector.channels), detector.shape[0] - 2 * border)
    chosen = range(min(reads, DECAY_READS))

    def measure_excess(start: int, stop: int) -> Float64:
        counts = load_counts(source, chosen, border + start, border + stop)
        counts[:, :, :border] = counts[:, :, detector.shape[1] - border :] = np.nan
        return _first_read_excess(counts.reshape(len(chosen), stop - start, detector.channels, -1), detector.gain)

    excess = np.concatenate(map_blocks(measure_excess, count, 16))
    excess -= excess.mean(axis=0)  # the offsets
    candidates = guess_rows * np.geomspace(1 / 2, 2, 281)
    curves = np.exp(
        -(border + (detector.channel_width_px - 1) / (2 * row_ticks) + np.arange(count)) / candidates[:, None]
    )
    curves -= curves.mean(axis=1, keepdims=True)
    norms = np.vecdot(curves, curves)

    # With noise of unknown covariance between the channels, the likeliest curve is the one that some combination of the
    # channels matches best. That combination cancels the correlated noise.
    basis, strengths, _ = np.linalg.svd(excess, full_matrices=False)
    basis = basis[:, : count // 3][:, strengths[: count // 3] > 1e-6 * strengths[0]]
    best = np.argmax(np.square(np.einsum("cr,rb->cb", curves, basis)).sum(axis=1) / norms)
    return float(candidates[best]), curves[best] @ excess / norms[best]


def _first_read_excess(counts: Float32, gain: float) -> Float64:
    """From (reads, rows, channels, ticks), the mean height (rows, channels) of the first read above the ramp."""
    if len(counts) == 2:
        # The scene cannot be fitted, but only ever lowers this difference: look at the darker pixels.
        ordered = np.sort(np.nan_to_num(counts[0] - counts[1], nan=-np.inf), axis=-1)
        return clipped_mean(ordered[..., 5 * ordered.shape[-1] // 8 :])
    times = np.arange(1, len(counts), dtype=np.float32) - len(counts) / 2
    rate = np.einsum("k,k...->...", times / np.vecdot(times, times), counts[1:])
    excess = counts[0] - counts[1:].mean(axis=0) + rate * (len(counts) / 2)
    # Squared, so that a pixel bright enough to bend counts for next to nothing; 1000 counts^2 is a noisy read.
    brightness = np.maximum(rate, counts[0] - np.fmin.reduce(counts[0], axis=-1, keepdims=True) - 5000)
    return clipped_mean(excess, 1 / np.square(1000 + np.maximum(brightness, 0) * (4 / gain)))
