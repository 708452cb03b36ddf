"""Builds the table of spot shapes; see table.py."""

import numpy as np

from charisdrp.native.simd cimport floats8, load, splat, store

cdef enum:
    LANES = 16
    OVERSAMPLING = 9


def fill_bin(const float[:, :, :, ::1] psflets, const float[:, :, ::1] taps, int first_phase, float[:, :, :, ::1] table):
    """Smear the PSFlets of each region along y, and regroup their columns by sub-pixel phase.

    psflets is (wavelengths, regions, side, side), taps (regions, wavelengths, offsets in samples) and table
    (regions, sample rows, phases, lanes). Returns the table's largest magnitude.
    """
    cdef Py_ssize_t side = psflets.shape[2], margin = LANES * OVERSAMPLING + table.shape[2]
    cdef Py_ssize_t region, row, wavelength, tap, source_row, column, phase, lane
    cdef Py_ssize_t first_row = side // 2 - table.shape[1] // 2 + taps.shape[2] // 2
    cdef float[:, ::1] lines = np.zeros((2, side + 2 * margin), np.float32)
    cdef float *smeared = &lines[0, margin]
    cdef float *sharp = &lines[1, margin]
    cdef const float *source
    cdef float *target
    cdef float weight, peak = 0
    with nogil:
        for region in range(table.shape[0]):
            for row in range(table.shape[1]):
                for column in range(side):
                    smeared[column] = 0
                for wavelength in range(taps.shape[1]):
                    for tap in range(taps.shape[2]):
                        weight, source_row = taps[region, wavelength, tap], first_row + row - tap
                        if weight != 0 and 0 <= source_row < side:
                            add_scaled(smeared, &psflets[wavelength, region, source_row, 0], weight, side)
                # Linear interpolation between samples blurs by 1/6 sample^2 on average; undo that in advance.
                for column in range(-1, side + 1):
                    sharp[column] = (14 * smeared[column] - smeared[column - 1] - smeared[column + 1]) * <float>(1 / 12.)
                for column in range(side):
                    peak = max(peak, max(sharp[column], -sharp[column]))
                for phase in range(table.shape[2]):
                    source = sharp + side // 2 - (LANES // 2 - 1) * OVERSAMPLING + first_phase + phase
                    target = &table[region, row, phase, 0]
                    for lane in range(LANES):
                        target[lane] = source[lane * OVERSAMPLING]
    return peak


cdef inline void add_scaled(float *target, const float *source, float weight, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t block, index
    cdef floats8 weights = splat(weight)
    for block in range(count // 8):
        store(target + 8 * block, load(target + 8 * block) + weights * load(source + 8 * block))
    for index in range(count - count % 8, count):
        target[index] += weight * source[index]
