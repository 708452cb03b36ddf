# A block of rows of all reads, and how eight pixels of it become counts.
from libc.stdint cimport uint16_t

from charisdrp.native.simd cimport floats8, load, load_fits_unsigned, splat

cdef enum:
    LANES = 8


cdef struct Block:
    const char *data  # readable for LANES values past its end
    bint is_unsigned_fits  # else float32
    Py_ssize_t read_stride, row_stride  # in bytes
    int first_row, rows, reads
    int columns, channels, channel_width
    const double *times  # of each read, in intervals since the reset
    const float *offsets  # (reads, channels)
    const float *decay_by_row  # the first read's decay is the product of the two
    const float *decay_by_column  # padded by LANES


cdef inline Block describe(raw, int first_row, baseline) except *:
    """`raw` is (reads, rows, columns), from row `first_row` of the detector on."""
    cdef const float[:, ::1] offsets = baseline.offsets
    cdef const float[::1] by_row = baseline.decay_by_row, by_column = baseline.decay_by_column
    cdef const double[::1] times = baseline.times
    cdef Block block
    block.data = <const char *><size_t>raw.ctypes.data
    block.is_unsigned_fits = raw.itemsize == 2
    block.read_stride, block.row_stride = raw.strides[:2]
    block.first_row = first_row
    block.reads, block.rows, block.columns = raw.shape
    block.channels = offsets.shape[1]
    block.channel_width = block.columns // block.channels
    block.offsets, block.decay_by_row, block.decay_by_column = &offsets[0, 0], &by_row[0], &by_column[0]
    block.times = &times[0]
    return block


cdef inline const char *locate(const Block *block, int row, int column) noexcept nogil:
    """Where a pixel of the detector lies in the first read."""
    return block.data + (row - block.first_row) * block.row_stride + column * (2 if block.is_unsigned_fits else 4)


cdef inline floats8 load_raw(const Block *block, const char *pixels, int read) noexcept nogil:
    pixels += read * block.read_stride
    return load_fits_unsigned(<const uint16_t *>pixels) if block.is_unsigned_fits else load(<const float *>pixels)


cdef inline floats8 load_counts(const Block *block, const char *pixels, int read, int channel) noexcept nogil:
    return load_raw(block, pixels, read) - splat(block.offsets[read * block.channels + channel])


cdef inline floats8 load_first_counts(const Block *block, int row, int column, int channel) noexcept nogil:
    cdef floats8 decay = splat(block.decay_by_row[row]) * load(block.decay_by_column + column)
    return load_counts(block, locate(block, row, column), 0, channel) - decay
