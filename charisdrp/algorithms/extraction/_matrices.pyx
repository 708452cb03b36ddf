"""Small symmetric matrices, one for each lenslet; see matrices.py."""

import numpy as np

from charisdrp.native.arrays import aligned_empty

cdef extern from * nogil:
    "typedef double doubles4 __attribute__((vector_size(32)));"
    ctypedef double doubles4  # as `floats8` in simd.pxd

cdef enum:
    LANES = 4


def invert(float[:, :, ::1] matrices, const double[:, ::1] ridges):
    """Replace each positive-definite matrix, with `ridges` added to its diagonal, by its inverse.

    It sweeps the lower triangles of four matrices at once, one in each lane of a vector.
    """
    cdef Py_ssize_t count = matrices.shape[0], size = matrices.shape[1], group, lane, item, pivot, row, column
    cdef double[:, :, ::1] memory = aligned_empty(size + 2, size, LANES, dtype=np.float64)
    cdef doubles4 *work = <doubles4 *>&memory[0, 0, 0]
    cdef doubles4 *cross = work + size * size  # the pivot's row and column
    cdef doubles4 *target
    cdef doubles4 scale, factor
    cdef double *each
    cdef float *values
    with nogil:
        for group in range((count + LANES - 1) // LANES):
            for lane in range(LANES):
                item = min(group * LANES + lane, count - 1)
                values, each = &matrices[item, 0, 0], &memory[0, 0, lane]
                for row in range(size):
                    for column in range(row * size, row * size + row + 1):
                        each[column * LANES] = values[column]
                    memory[row, row, lane] += ridges[item, row]
            for pivot in range(size):
                for lane in range(LANES):
                    # Rounding must not take a pivot below the ridge, its least possible value.
                    item = min(group * LANES + lane, count - 1)
                    memory[size + 1, 0, lane] = 1 / max(memory[pivot, pivot, lane], ridges[item, pivot])
                for row in range(size):
                    cross[row] = work[max(row, pivot) * size + min(row, pivot)]
                scale = cross[size]
                for row in range(size):
                    target, factor = work + row * size, cross[row] * scale
                    for column in range(row + 1):
                        target[column] = target[column] - factor * cross[column]
                for row in range(size):
                    work[max(row, pivot) * size + min(row, pivot)] = cross[row] * scale
                work[pivot * size + pivot] = -scale
            for lane in range(min(<Py_ssize_t>LANES, count - group * LANES)):
                values, each = &matrices[group * LANES + lane, 0, 0], &memory[0, 0, lane]
                for row in range(size):
                    for column in range(row + 1):
                        values[row * size + column] = values[column * size + row] = <float>-each[(row * size + column) * LANES]


def multiply(const float[:, :, ::1] matrices, const float[:, ::1] vectors, float[:, ::1] out):
    cdef Py_ssize_t item, row, column, size = matrices.shape[1]
    cdef const float *source
    cdef float *target
    cdef float factor
    with nogil:
        for item in range(matrices.shape[0]):
            target = &out[item, 0]
            for column in range(size):
                target[column] = 0
            for row in range(size):  # symmetric, so rows serve as columns and the sums vectorise
                source, factor = &matrices[item, row, 0], vectors[item, row]
                for column in range(size):
                    target[column] += factor * source[column]
