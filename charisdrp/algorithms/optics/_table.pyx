"""Builds the table of spot shapes; see table.py."""

import numpy as np

from libc.stdlib cimport free, malloc
from libc.string cimport memcpy

from charisdrp.native.simd cimport weighted_sum64

cdef enum:
    LANES = 16
    OVERSAMPLING = 9


def fill_bin(
    const float[:, :, :, ::1] psflets, const float[:, :, ::1] taps, int first_phase, float[:, :, :, :, ::1] table
):
    """Smear the PSFlets of each region along y, and regroup them by sub-pixel phase.

    psflets is (wavelengths, regions, side, side), taps (regions, wavelengths, offsets in samples) and table
    (regions, phases in y, phases in x, rows, lanes).
    """
    cdef Py_ssize_t side = psflets.shape[2], margin = LANES * OVERSAMPLING + table.shape[2], rows = table.shape[3]
    cdef Py_ssize_t region, sample_row, wavelength, tap, source_row, terms, column, phase, lane, row, phase_y
    cdef Py_ssize_t first_row = side // 2 - rows // 2 * OVERSAMPLING + taps.shape[2] // 2
    cdef float[:, ::1] lines = np.zeros((2, side + 2 * margin), np.float32)
    cdef float[::1] weights = np.empty(taps.shape[1] * taps.shape[2], np.float32)
    cdef Py_ssize_t[:, ::1] used = np.empty((weights.shape[0], 2), np.intp)
    cdef Py_ssize_t nonzero, index
    cdef float *smeared = &lines[0, margin]
    cdef float *sharp = &lines[1, margin]
    cdef const float *source
    cdef float lanes[LANES]
    if side < 64:
        raise ValueError("PSFlets must be at least 64 samples wide")
    cdef const float **sources = <const float **>malloc(weights.shape[0] * sizeof(float *))
    if not sources:
        raise MemoryError
    with nogil:
        for region in range(table.shape[0]):
            nonzero = 0
            for wavelength in range(taps.shape[1]):
                for tap in range(taps.shape[2]):
                    if taps[region, wavelength, tap] != 0:
                        used[nonzero, 0], used[nonzero, 1] = wavelength, tap
                        nonzero += 1
            for sample_row in range(rows * OVERSAMPLING + 1):
                terms = 0
                for index in range(nonzero):
                    wavelength, tap = used[index, 0], used[index, 1]
                    source_row = first_row + sample_row - tap
                    if 0 <= source_row < side:
                        sources[terms] = &psflets[wavelength, region, source_row, 0]
                        weights[terms] = taps[region, wavelength, tap]
                        terms += 1
                for column in range(0, side, 64):
                    weighted_sum64(sources, &weights[0], terms, min(column, side - 64), smeared + min(column, side - 64))
                # Linear interpolation between samples blurs by 1/6 sample^2 on average; undo that in advance.
                for column in range(-1, side + 1):
                    sharp[column] = (14 * smeared[column] - smeared[column - 1] - smeared[column + 1]) * <float>(1 / 12.)
                row, phase_y = sample_row // OVERSAMPLING, sample_row % OVERSAMPLING
                for phase in range(table.shape[2]):
                    source = sharp + side // 2 - (LANES // 2 - 1) * OVERSAMPLING + first_phase + phase
                    for lane in range(LANES):
                        lanes[lane] = source[lane * OVERSAMPLING]
                    if row < rows:
                        memcpy(&table[region, phase_y, phase, row, 0], lanes, sizeof(lanes))
                    if row > 0 and phase_y == 0:  # the last phase of one row is the first of the next
                        memcpy(&table[region, OVERSAMPLING, phase, row - 1, 0], lanes, sizeof(lanes))
    free(sources)
