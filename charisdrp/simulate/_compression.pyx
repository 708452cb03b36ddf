"""Rice-codes the rows of a read (FITS standard 4.0, section 10.4.1). Astropy's coder would double a frame's cost."""

from libc.stdint cimport int16_t, int32_t, uint8_t, uint16_t, uint64_t

cdef enum:
    BLOCK_PX = 32
    CODE_BITS = 4
    VERBATIM = 14  # from this many low bits on, differences are stored whole


cdef struct Bits:
    uint64_t held
    int count
    Py_ssize_t written


cdef inline void put(Bits *bits, uint8_t[::1] heap, unsigned value, int width) noexcept nogil:
    """Append `value` in `width` bits, of which at most the last 16 are set."""
    cdef int step
    while width:
        step = width if width <= 32 else 16
        width -= step
        bits.held = bits.held << step | (0 if width else value)
        bits.count += step
        while bits.count >= 8:
            bits.count -= 8
            heap[bits.written] = <uint8_t>(bits.held >> bits.count)
            bits.written += 1


def encode_rows(const uint16_t[:, ::1] stored, uint8_t[::1] heap, int32_t[::1] ends):
    """Fill `heap`, which needs 3 bytes a pixel and 4 a row, and `ends` with where each row's tile ends in it."""
    cdef Bits bits = Bits(0, 0, 0)
    cdef uint16_t folded[BLOCK_PX]
    cdef uint16_t previous
    cdef int16_t difference
    cdef int row, block, start, index, size, total, low_bits, columns = stored.shape[1]
    with nogil:
        for row in range(stored.shape[0]):
            previous = stored[row, 0]
            put(&bits, heap, previous, 16)
            for block in range((columns + BLOCK_PX - 1) // BLOCK_PX):
                start = block * BLOCK_PX
                size, total, low_bits = min(<int>BLOCK_PX, columns - start), 0, 0
                for index in range(size):
                    difference = <int16_t>(stored[row, start + index] - previous)
                    previous = stored[row, start + index]
                    folded[index] = 2 * difference if difference >= 0 else -2 * difference - 1
                    total += folded[index]
                if not total:
                    put(&bits, heap, 0, CODE_BITS)
                    continue
                while low_bits < VERBATIM and max(total - size // 2 - 1, 0) // size >> (low_bits + 1):
                    low_bits += 1
                put(&bits, heap, low_bits + 1, CODE_BITS)
                for index in range(size):
                    if low_bits == VERBATIM:
                        put(&bits, heap, folded[index], 16)
                    else:  # the high part in unary, then the low bits
                        put(
                            &bits,
                            heap,
                            1 << low_bits | folded[index] & ((1 << low_bits) - 1),
                            (folded[index] >> low_bits) + 1 + low_bits,
                        )
            put(&bits, heap, 0, -bits.count & 7)
            ends[row] = bits.written
