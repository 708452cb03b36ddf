"""Fits the exponential decay of the reference voltage in the first read (Brandt et al. 2017, section 3.1)."""

import numpy as np

from ...native.arrays import Float32, Float64, Floats
from ...native.threads import map_blocks
from .clipping import clipped_mean
from .detector import Detector
from .rows import RowSource, load_counts

READS = 5
"""The first read is compared with a line through the rest of these."""
SPAN_TIME_CONSTANTS = 6
"""The part of the first read that is fitted."""
TIME_FACTORS = np.geomspace(1 / 2, 2, 281)
"""The time constants tried, over the detector's usual one."""
FAINT_RISE_COUNTS = 120
"""A pixel that rises by more than this loses weight: it may bend, saturate or be spilled into."""
PRIOR_ROWS = 0.02
"""The mean amplitude counts for this many rows in each channel's, which matters only where a star hides them all."""


def fit_first_read_decay(
    source: RowSource, detector: Detector, times: Float64, row_ticks: int
) -> tuple[float, Float64]:
    """The time constant in rows, and each channel's amplitude in counts at the start of the read."""
    border = detector.border_px
    usual_rows = detector.decay_seconds / (row_ticks * detector.seconds_per_tick)
    count = min(max(int(SPAN_TIME_CONSTANTS * usual_rows), 3 * detector.channels), detector.shape[0] - 2 * border)
    chosen = range(min(len(times), READS))

    def measure_excess(start: int, stop: int) -> Float64:
        counts = load_counts(source, chosen, border + start, border + stop)
        counts[:, :, :border] = counts[:, :, detector.shape[1] - border :] = np.nan
        return _first_read_excess(counts.reshape(len(chosen), stop - start, detector.channels, -1), times[chosen])

    excess, faintness = np.concatenate(map_blocks(measure_excess, count, 32), axis=1)
    # Equal weights for all rows that are good enough keep the error that correlated noise causes in proportion to the
    # couplings, so that it goes with the rest of that noise.
    trust = np.minimum(faintness / (0.1 * np.quantile(faintness, 0.9) + 1e-30), 1) ** 2 + 1e-12
    rows = border + (detector.channel_width_px - 1) / (2 * row_ticks) + np.arange(count)
    decay_rows = _likeliest_time(excess[:, trust.min(axis=0) > 0.5], rows, usual_rows)

    curve = np.exp(-rows / decay_rows)[:, None]
    curves = curve - np.average(curve * np.ones_like(trust), axis=0, weights=trust)  # each channel has an offset too
    moments, norms = (trust * curves * excess).sum(axis=0), (trust * curves**2).sum(axis=0)
    return decay_rows, (moments + PRIOR_ROWS * moments.sum() / (norms.sum() + 1e-30)) / (norms + PRIOR_ROWS)


def _first_read_excess(counts: Float32, times: Float64) -> Float64:
    """From (reads, rows, channels, ticks), two arrays (rows, channels): the mean height of the first read above the
    ramp, and how faint the pixels are, up to 1."""
    if len(counts) == 2:
        # The scene cannot be fitted, but only ever lowers this difference: look at the darker pixels.
        excess = np.sort(np.nan_to_num(counts[0] - counts[1], nan=-np.inf), axis=-1)[..., 5 * counts.shape[-1] // 8 :]
        rise = -excess
    else:
        middle = times[1:].mean()
        later = times[1:] - middle
        weights = np.r_[1, later * (middle - times[0]) / (later @ later) - 1 / len(later)].astype(np.float32)
        excess = np.einsum("k,k...->...", weights, counts)
        rise = counts[-1] - np.minimum(counts[0], counts[1])
    faintness = np.nan_to_num(1 / (1 + np.square(np.maximum(rise, 0) / FAINT_RISE_COUNTS)))
    return np.array([clipped_mean(excess, faintness**2), faintness.mean(axis=-1)])


def _likeliest_time(excess: Float64, rows: Floats, usual_rows: float) -> float:
    """With noise of unknown covariance between the channels, the likeliest curve is the one that some combination of
    the channels matches best. That combination cancels the correlated noise."""
    if not excess.any() or len(rows) < 3:
        return usual_rows
    basis, strengths, _ = np.linalg.svd(excess - excess.mean(axis=0), full_matrices=False)
    basis = basis[:, : min(len(rows) // 3, np.count_nonzero(strengths > 1e-6 * strengths[0]))]
    curves = np.exp(-(rows - rows[0]) / (usual_rows * TIME_FACTORS[:, None]))
    curves -= curves.mean(axis=1, keepdims=True)
    matches = np.square(np.einsum("cr,rb->cb", curves, basis)).sum(axis=1) / np.vecdot(curves, curves)
    return usual_rows * TIME_FACTORS[np.argmax(matches)]
