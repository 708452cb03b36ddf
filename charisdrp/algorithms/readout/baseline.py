"""What the electronics add to each read: an offset in each channel, and a decay in the first read."""

from dataclasses import dataclass

import numpy as np

from ...native.arrays import Float32, Float64
from ...native.threads import map_blocks
from .clipping import clipped_mean
from .decay import fit_first_read_decay
from .detector import Detector
from .rows import PADDING, RowSource, load_counts


@dataclass(frozen=True, kw_only=True, eq=False)
class Baseline:
    """In counts. The first read's decay, in the rows that see light, is `decay_by_row` times `decay_by_column`."""

    times: Float64
    """(reads,), in intervals since the reset: 1, 2, 3 and so on, unless a bad read is left out."""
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


def measure_baseline(source: RowSource, detector: Detector, *, times: Float64, fit_decay: bool) -> Baseline:
    """b of equation 1, for the reads taken at `times` (Brandt et al. 2017, section 3.1)."""
    (rows, columns), border, reads = detector.shape, detector.border_px, len(times)
    row_ticks = max(detector.ticks_per_row, detector.channel_width_px)
    by_row, within_row = np.zeros(rows), np.zeros(columns)
    amplitudes, border_amplitudes = np.zeros((2, detector.channels))
    fit_decay = fit_decay and detector.decay_seconds > 0 and times[0] == 1
    if fit_decay:
        decay_rows, amplitudes = fit_first_read_decay(source, detector, times, row_ticks)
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
        times=times,
        offsets=offsets.astype(np.float32),
        decay_by_row=np.where(by_row > 1e-9, by_row, 0).astype(np.float32),  # denormal numbers are slow
        decay_by_column=np.pad(by_column, (0, PADDING)).astype(np.float32),
        border_decay_by_column=border_by_column.astype(np.float32),
        bias_counts=float(bias),
    )


def _border_counts(source: RowSource, detector: Detector, reads: range) -> Float32:
    """(reads, channels, pixels) of the reference rows, the early ones first."""
    rows, border = detector.shape[0], detector.border_px
    counts = np.hstack([load_counts(source, reads, start, start + border) for start in (0, rows - border)])
    by_channel = counts.reshape(len(reads), 2 * border, detector.channels, -1).swapaxes(1, 2)
    return by_channel.reshape(len(reads), detector.channels, -1)
