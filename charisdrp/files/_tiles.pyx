"""Reads the tiles of compressed images from a file, decodes them, and sums their bytes; see tiles.py."""

from libc.errno cimport EINTR, errno
from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memset
from posix.unistd cimport pread

import os

import numpy as np


cdef extern from "rice.h" nogil:
    enum:
        RICE_LANES
        RICE_SLACK_BYTES
    void decode_tiles(const uint8_t *, const size_t *, const size_t *, uint8_t **, size_t, int *)
    uint32_t swap_bytes "__builtin_bswap32"(uint32_t)

cdef enum:
    BATCH_TILES = 32  # few system calls, and the bytes stay in the cache
    SUM_WORDS = 32768


cdef int read_exactly(int descriptor, uint8_t *target, int64_t size, int64_t offset) except -1 nogil:
    cdef int64_t count
    cdef int error
    while size:
        count = pread(descriptor, target, size, offset)
        error = errno
        if count > 0:
            target, size, offset = target + count, size - count, offset + count
        elif count == 0 or error != EINTR:
            with gil:
                raise OSError(error, os.strerror(error)) if count else OSError("it has become shorter")
    return 0


def decode_rows(int descriptor, const int64_t[:, ::1] spans, uint8_t[:, :, :] out, int64_t longest_bytes):
    """Decode the tiles at `spans` (tiles, start and stop) into the rows of `out` (images, rows, bytes of a row).

    Returns the index and the fault of the first damaged tile, or None.
    """
    cdef uint8_t[::1] data = np.empty(BATCH_TILES * longest_bytes + RICE_SLACK_BYTES, np.uint8)
    cdef Py_ssize_t tiles = spans.shape[0], rows = out.shape[1], first = 0, count, tile, run, group, lane
    cdef size_t edges[BATCH_TILES + 1]
    cdef size_t starts[RICE_LANES]
    cdef size_t stops[RICE_LANES]
    cdef uint8_t *targets[RICE_LANES]
    cdef int faults[RICE_LANES]
    with nogil:
        while first < tiles:
            count = min(<Py_ssize_t>BATCH_TILES, tiles - first)
            edges[0] = run = 0
            for tile in range(count):
                edges[tile + 1] = edges[tile] + spans[first + tile, 1] - spans[first + tile, 0]
                if tile + 1 == count or spans[first + tile + 1, 0] != spans[first + tile, 1]:
                    read_exactly(descriptor, &data[edges[run]], edges[tile + 1] - edges[run], spans[first + run, 0])
                    run = tile + 1
            memset(&data[edges[count]], 0, RICE_SLACK_BYTES)
            for group in range((count + RICE_LANES - 1) // RICE_LANES):
                for lane in range(RICE_LANES):
                    tile = min(group * RICE_LANES + lane, count - 1)
                    starts[lane], stops[lane] = edges[tile], edges[tile + 1]
                    targets[lane] = &out[(first + tile) // rows, (first + tile) % rows, 0]
                decode_tiles(&data[0], starts, stops, targets, out.shape[2] // 2, faults)
                for lane in range(RICE_LANES):
                    if faults[lane]:
                        with gil:
                            return first + group * RICE_LANES + lane, faults[lane]
            first += count


def sum_words(int descriptor, int64_t offset, int64_t size):
    """The sum of `size` bytes as big-endian words of 32 bits, the last one filled with zeros."""
    cdef uint32_t[::1] words = np.empty(SUM_WORDS, np.uint32)
    cdef uint64_t total = 0
    cdef int64_t count, index
    with nogil:
        while size:
            count = min(size, <int64_t>(4 * SUM_WORDS))
            words[(count - 1) // 4] = 0
            read_exactly(descriptor, <uint8_t *>&words[0], count, offset)
            for index in range((count + 3) // 4):
                total += swap_bytes(words[index])
            offset, size = offset + count, size - count
    return total
