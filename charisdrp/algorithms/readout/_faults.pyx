"""Probes each read for stretches that are empty, or that repeat the read before."""

from charisdrp.native.simd cimport any_above, floats8, larger, splat, total
from charisdrp.algorithms.readout.block cimport LANES, Block, describe, load_raw, locate


cdef inline bint any_nonzero(floats8 values) noexcept nogil:
    """NaN counts as zero."""
    return any_above(larger(values, -values), splat(0))


def tally_probes(raw, baseline, Py_ssize_t[:, ::1] tallies):
    """Add to `tallies` (empty, repeated, all) from the middle eight pixels of each fourth channel, in turn."""
    cdef Block block = describe(raw, 0, baseline)
    cdef int read, row, channel, column
    cdef const char *pixels
    cdef floats8 values
    with nogil:
        for read in range(block.reads):
            for row in range(block.rows):
                for channel in range(row % 4, block.channels, 4):
                    column = channel * block.channel_width + max(block.channel_width - LANES, 0) // 2
                    pixels = locate(&block, row, column)
                    values = load_raw(&block, pixels, read)
                    tallies[2, read] += 1
                    if not any_nonzero(values):
                        tallies[0, read] += 1
                    elif read and not any_nonzero(values - load_raw(&block, pixels, read - 1)):
                        # Pixels at the converter's limit repeat too, but are all alike.
                        tallies[1, read] += any_nonzero(values - splat(total(values) / LANES))
