"""Small symmetric matrices, one for each lenslet; see matrices.py."""

import numpy as np


def invert(float[:, :, ::1] matrices, const double[:, ::1] ridges):
    """Replace each positive-definite matrix, with `ridges` added to its diagonal, by its inverse (Gauss-Jordan)."""
    cdef Py_ssize_t size = matrices.shape[1], width = (size + 3) // 4 * 4, item, pivot, row, column
    cdef double[:, ::1] work = np.zeros((size + 1, width))
    cdef double *pivot_row = &work[size, 0]
    cdef double *target
    cdef double scale, factor
    with nogil:
        for item in range(matrices.shape[0]):
            for row in range(size):
                for column in range(size):
                    work[row, column] = matrices[item, row, column]
                work[row, row] += ridges[item, row]
            for pivot in range(size):
                # Rounding must not take a pivot below the ridge, its least possible value.
                scale = 1 / max(work[pivot, pivot], ridges[item, pivot])
                for column in range(width):
                    pivot_row[column] = work[pivot, column] * scale
                for row in range(size):
                    target, factor = &work[row, 0], work[row, pivot]
                    if factor != 0:
                        for column in range(width):
                            target[column] -= factor * pivot_row[column]
                        target[pivot] = -factor * scale
                for column in range(width):
                    work[pivot, column] = pivot_row[column]
                work[pivot, pivot] = scale
            for row in range(size):
                for column in range(size):
                    matrices[item, row, column] = <float>work[row, column]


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
