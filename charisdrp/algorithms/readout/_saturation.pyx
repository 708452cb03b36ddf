"""Counts the reads that come before a pixel or one of its eight neighbours saturates."""

from libc.stdint cimport int16_t

from charisdrp.native.simd cimport any_above, floats8, if_above, larger, smaller, splat, store, total
from charisdrp.algorithms.readout.block cimport LANES, Block, describe, load_counts, load_first_counts, load_raw, locate
from charisdrp.algorithms.readout.response cimport Reset, Response, first_counts, lost_counts, rate_of_rise


cdef struct Limits:
    float saturation  # measured counts since the reset
    float max_raw
    float bias  # the typical reset level
    Reset reset


cdef floats8 count_unsaturated(
    const Block *block, const Response *response, const Limits *limits, int row, int column, int channel
) noexcept nogil:
    cdef const char *pixels = locate(block, row, column)
    cdef floats8 first = load_first_counts(block, row, column, channel), count = splat(block.reads)
    cdef floats8 last = load_counts(block, pixels, block.reads - 1, channel)
    # Only a pixel that rises far, or ends high, needs a look at each read.
    cdef floats8 high = smaller(first, splat(limits.bias)) + splat(limits.saturation / 3)
    cdef floats8 raw_last = load_raw(block, pixels, block.reads - 1)
    if not (any_above(last, high) or any_above(raw_last, splat(limits.max_raw))):
        return count

    cdef floats8 start = splat(block.times[0]), rise = load_counts(block, pixels, 1, channel) - first
    cdef floats8 rate = rate_of_rise(response, rise, start, splat(block.times[1]))
    cdef floats8 risen = first_counts(limits.reset, start * rate - lost_counts(response, start * rate), first)
    cdef floats8 ceiling = first - risen + splat(limits.saturation)
    # Two reads give a fast pixel's rate well, and then tell of saturation even if the second one is clipped.
    cdef floats8 fast_rate = if_above(smaller(rate, last - first), splat(response.saturation / 8), rate, splat(0))
    fast_rate = if_above(first - splat(limits.bias), splat(0.5) * rate, fast_rate, splat(0))  # else a cosmic ray
    cdef int read
    for read in range(block.reads - 1, -1, -1):
        count = if_above(load_counts(block, pixels, read, channel), ceiling, splat(read), count)
        count = if_above(load_raw(block, pixels, read), splat(limits.max_raw), splat(read), count)
        count = if_above(fast_rate * splat(block.times[read]), splat(response.saturation), splat(read), count)
    # A pixel that is full by the second read rises too little to show it; only its level does.
    count = if_above(first, splat(limits.bias + 0.55 * limits.saturation), smaller(count, splat(1)), count)
    # Infinite values are bad, not bright.
    return if_above(larger(first, last), splat(1e30), splat(block.reads), count)


def count_usable_reads(raw, int first_row, baseline, detector, Response response, Reset reset, int16_t[:, ::1] usable):
    """Fill `usable` (rows of `raw`, at least its columns). Its first and last row lack a row of neighbours."""
    cdef Block block = describe(raw, first_row, baseline)
    cdef float saturation = response.saturation - total(lost_counts(&response, splat(response.saturation))) / LANES
    cdef Limits limits = Limits(saturation, detector.max_raw_counts, baseline.bias_counts, reset)
    cdef int border = detector.border_px, last_lit_row = detector.shape[0] - border - 1
    cdef int row, channel, column, stop, lane, y, x
    cdef floats8 counted
    cdef float[LANES] counts
    with nogil:
        usable[:, :] = block.reads
        for row in range(max(first_row, border), min(first_row + block.rows, last_lit_row + 1)):
            for channel in range(block.channels):
                stop = min((channel + 1) * block.channel_width, block.columns - border)
                for column in range(max(channel * block.channel_width, border), stop, 8):  # LANES
                    counted = count_unsaturated(&block, &response, &limits, row, column, channel)
                    if not any_above(splat(block.reads), counted):
                        continue
                    store(counts, counted)
                    for lane in range(min(<int>LANES, stop - column)):
                        for y in range(max(row - first_row - 1, 0), min(row - first_row + 2, block.rows)):
                            for x in range(max(column + lane - 1, 0), min(column + lane + 2, block.columns)):
                                usable[y, x] = min(usable[y, x], <int16_t>counts[lane])
