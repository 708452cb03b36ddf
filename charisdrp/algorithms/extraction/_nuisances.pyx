"""The background and the shared noise patterns of the joint fit, a detector row at a time; see nuisances.py."""

import numpy as np

from charisdrp.native.simd cimport floats8, load, splat, total

cdef enum:
    CHUNK = 128


cdef class RowModel:
    cdef const float[:, ::1] weights
    cdef const float[:, ::1] coupled  # weight times the pixel's coupling to its pattern; None without patterns
    cdef const float[:, ::1] pattern_variance  # by row, and by column within a pair of channels
    cdef const float[:, ::1] basis  # the four B-splines over one knot interval; None without a background

    def __init__(self, weights, coupled, pattern_variance, basis):
        self.weights, self.coupled, self.pattern_variance, self.basis = weights, coupled, pattern_variance, basis

    def weigh(
        self, Py_ssize_t start, Py_ssize_t stop, float[:, ::1] image, const float[:, ::1] row_knots,
        float[:, ::1] projected_knots, float[:, ::1] unweighted,
    ):
        """Add the background to the image, subtract the patterns that fit best, and multiply by the weights.

        Also projects the result on each row's B-splines and, if `unweighted` is given, keeps it there before weighting.
        """
        cdef Py_ssize_t width = image.shape[1], row, column
        cdef float[::1] scratch = np.empty(width, np.float32)
        cdef float *values
        cdef const float *weights
        with nogil:
            for row in range(start, stop):
                values, weights = &image[row, 0], &self.weights[row, 0]
                if self.basis is not None:
                    self.add_background(values, width, &row_knots[row, 0])
                if unweighted is not None:
                    for column in range(width):
                        unweighted[row, column] = values[column]
                if self.coupled is None:
                    for column in range(width):
                        values[column] *= weights[column]
                else:
                    self.weigh_without_patterns(row, values, width, &scratch[0])
                    if unweighted is not None:
                        for column in range(width):
                            if weights[column] > 0:
                                unweighted[row, column] = values[column] / weights[column]
                if self.basis is not None:
                    self.project_background(values, width, &projected_knots[row, 0], projected_knots.shape[1])

    cdef void weigh_without_patterns(self, Py_ssize_t row, float *values, Py_ssize_t width, float *pattern) noexcept nogil:
        cdef Py_ssize_t period = self.pattern_variance.shape[1], pair, first, column
        cdef const float *weights = &self.weights[row, 0]
        cdef const float *coupled = &self.coupled[row, 0]
        for column in range(period):
            pattern[column] = 0
        for pair in range((width + period - 1) // period):
            first = pair * period
            for column in range(min(period, width - first)):
                pattern[column] += coupled[first + column] * values[first + column]
        for column in range(period):
            pattern[column] *= self.pattern_variance[row, column]
        for pair in range((width + period - 1) // period):
            first = pair * period
            for column in range(min(period, width - first)):
                values[first + column] = (
                    weights[first + column] * values[first + column] - coupled[first + column] * pattern[column]
                )

    cdef void add_background(self, float *values, Py_ssize_t width, const float *knots) noexcept nogil:
        cdef Py_ssize_t spacing = self.basis.shape[1], interval, column
        cdef const float *basis = &self.basis[0, 0]
        cdef float a, b, c, d
        for interval in range((width + spacing - 1) // spacing):
            a, b, c, d = knots[interval], knots[interval + 1], knots[interval + 2], knots[interval + 3]
            for column in range(min(spacing, width - interval * spacing)):
                values[interval * spacing + column] += (
                    a * basis[column] + b * basis[spacing + column]
                    + c * basis[2 * spacing + column] + d * basis[3 * spacing + column]
                )

    cdef void project_background(self, const float *values, Py_ssize_t width, float *knots, Py_ssize_t count) noexcept nogil:
        cdef Py_ssize_t spacing = self.basis.shape[1], interval, spline
        for spline in range(count):
            knots[spline] = 0
        for interval in range((width + spacing - 1) // spacing):
            for spline in range(4):
                knots[interval + spline] += dot(
                    values + interval * spacing, &self.basis[spline, 0], min(spacing, width - interval * spacing)
                )


def subtract_roughly(
    const float[:, ::1] rate, const float[:, ::1] ivar, const float[::1] couplings, const float[::1] priors,
    float[:, ::1] clean, float[:, ::1] clean_ivar, int iterations,
):
    """Subtract the patterns' robust means (Geman-McClure weights), and add the variance of those means.

    `couplings` is by column, and `priors`, the patterns' variance, by column within a pair of channels.
    """
    cdef Py_ssize_t period = priors.shape[0], chunks = (period + CHUNK - 1) // CHUNK
    cdef Py_ssize_t task, row, start, count, pair, column, first
    # On the stack, where the compiler can see that they overlap nothing, and so vectorises.
    cdef float pattern[CHUNK]
    cdef float variance[CHUNK]
    cdef float signal[CHUNK]
    cdef float information[CHUNK]
    cdef const float *values
    cdef const float *weights
    cdef const float *coupling
    cdef float *target
    cdef float misfit, spread, share, weight, one = 1, quarter = 0.25
    cdef int iteration
    with nogil:
        for task in range(rate.shape[0] * chunks):
            row, start = task // chunks, task % chunks * CHUNK
            count = min(CHUNK, period - start)
            for column in range(count):
                pattern[column], variance[column] = 0, priors[start + column]
            for iteration in range(iterations):
                for column in range(count):
                    signal[column], information[column] = 0, one / priors[start + column]
                for pair in range(rate.shape[1] // period):
                    first = pair * period + start
                    values, weights, coupling = &rate[row, first], &ivar[row, first], &couplings[first]
                    for column in range(count):
                        misfit = values[column] - coupling[column] * pattern[column]
                        spread = one + weights[column] * coupling[column] * coupling[column] * variance[column]
                        share = spread / (spread + quarter * weights[column] * misfit * misfit)
                        weight = weights[column] * share * share * coupling[column]
                        signal[column] += weight * values[column]
                        information[column] += weight * coupling[column]
                for column in range(count):
                    pattern[column] = signal[column] / information[column]
                    # The next pass trusts this mean only so far, since lit pixels may have pulled it.
                    variance[column] = quarter * variance[column] + one / information[column]
            for pair in range(rate.shape[1] // period):
                first = pair * period + start
                values, weights, coupling = &rate[row, first], &ivar[row, first], &couplings[first]
                target = &clean[row, first]
                for column in range(count):
                    target[column] = values[column] - coupling[column] * pattern[column]
                target = &clean_ivar[row, first]
                for column in range(count):
                    spread = one + weights[column] * coupling[column] * coupling[column] * variance[column]
                    target[column] = weights[column] / spread


cdef inline float dot(const float *a, const float *b, Py_ssize_t count) noexcept nogil:
    cdef floats8 sums = splat(0)
    cdef Py_ssize_t index
    for index in range(count // 8):
        sums += load(a + 8 * index) * load(b + 8 * index)
    cdef float result = total(sums)
    for index in range(count - count % 8, count):
        result += a[index] * b[index]
    return result
