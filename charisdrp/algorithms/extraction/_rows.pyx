"""Sums across each microspectrum, a detector row at a time; see rows.py."""

from libc.math cimport expf, floor
from libc.stdint cimport int32_t

cdef enum:
    MAX_WIDTH = 15


cdef class Tracks:
    cdef const double[:, ::1] x, y, sigma  # lenslets, knots; y ascends
    cdef const double[::1] wavelengths_nm
    cdef const int32_t[::1] first_rows
    cdef const int32_t[:, ::1] origins  # of the two kinds of patches, which may be None
    cdef const float[:, :, ::1] own_light, profiles

    def __init__(self, x, y, sigma, wavelengths_nm, first_rows, origins, own_light, profiles):
        self.x, self.y, self.sigma, self.wavelengths_nm, self.first_rows = x, y, sigma, wavelengths_nm, first_rows
        self.origins, self.own_light, self.profiles = origins, own_light, profiles

    def extract(
        self, Py_ssize_t start, Py_ssize_t stop, const float[:, ::1] rate, const float[:, ::1] ivar, Py_ssize_t width,
        float[:, ::1] flux, float[:, ::1] flux_ivar, float[:, ::1] row_nm,
    ):
        """Weight by the profile if there are widths (`sigma`), else add up."""
        cdef Py_ssize_t lenslet, index, knot, row, left, column, patch_row, lane
        cdef double share, centre, sigma
        cdef float values[MAX_WIDTH]
        cdef float weights[MAX_WIDTH]
        cdef float profile[MAX_WIDTH]
        if not 1 <= width <= MAX_WIDTH:
            raise ValueError(f"the width must be 1 to {MAX_WIDTH} pixels")
        with nogil:
            for lenslet in range(start, stop):
                knot = 0
                for index in range(flux.shape[1]):
                    row = self.first_rows[lenslet] + index
                    while knot < self.y.shape[1] - 2 and self.y[lenslet, knot + 1] < row:
                        knot += 1
                    share = (row - self.y[lenslet, knot]) / (self.y[lenslet, knot + 1] - self.y[lenslet, knot])
                    row_nm[lenslet, index] = <float>between(&self.wavelengths_nm[knot], share)
                    centre = between(&self.x[lenslet, knot], share)
                    left = <Py_ssize_t>floor(centre + 1 - width / 2.)
                    if not (0 <= row < rate.shape[0] and 0 <= left <= rate.shape[1] - width):
                        flux[lenslet, index] = flux_ivar[lenslet, index] = 0
                        continue
                    for column in range(width):
                        values[column], weights[column] = rate[row, left + column], ivar[row, left + column]
                    if self.own_light is not None:
                        patch_row = min(max(row - self.origins[lenslet, 1], 0), self.own_light.shape[1] - 1)
                        for column in range(width):
                            lane = min(max(left + column - self.origins[lenslet, 0], 0), self.own_light.shape[2] - 1)
                            values[column] += self.own_light[lenslet, patch_row, lane]
                            profile[column] = max(self.profiles[lenslet, patch_row, lane], 1e-20)
                    if self.sigma is None:
                        add_up(values, weights, width, &flux[lenslet, index], &flux_ivar[lenslet, index])
                        continue
                    if self.own_light is None:
                        sigma = between(&self.sigma[lenslet, knot], min(max(share, 0), 1))
                        fill_gaussian(profile, width, centre - left, sigma)
                    fit_profile(values, weights, profile, width, &flux[lenslet, index], &flux_ivar[lenslet, index])


cdef inline double between(const double *pair, double share) noexcept nogil:
    return pair[0] + share * (pair[1] - pair[0])


cdef inline void fill_gaussian(float *profile, Py_ssize_t width, double centre, double sigma) noexcept nogil:
    """With 1 in the pixel nearest the centre. The ratio of neighbours falls by one factor, so two exponentials do."""
    cdef Py_ssize_t middle = min(max(<Py_ssize_t>(centre + 0.5), 0), width - 1), column
    cdef float inverse_variance = 1 / (sigma * sigma), offset = centre - middle
    cdef float up = expf((offset - 0.5) * inverse_variance), down = expf((-offset - 0.5) * inverse_variance)
    cdef float factor = up * down
    profile[middle] = 1
    for column in range(middle + 1, width):
        profile[column], up = profile[column - 1] * up, up * factor
    for column in range(middle - 1, -1, -1):
        profile[column], down = profile[column + 1] * down, down * factor


cdef inline void fit_profile(
    const float *values, const float *weights, const float *profile, Py_ssize_t width, float *flux, float *ivar
) noexcept nogil:
    """Horne 1986, with the profile normalised over the pixels used."""
    cdef double area = 0, signal = 0, information = 0
    cdef Py_ssize_t column
    for column in range(width):
        area += profile[column]
        signal += <double>profile[column] * weights[column] * values[column]
        information += <double>profile[column] * profile[column] * weights[column]
    flux[0] = <float>(signal * area / information) if information > 0 else 0
    ivar[0] = <float>(information / (area * area))


cdef inline void add_up(const float *values, const float *weights, Py_ssize_t width, float *flux, float *ivar) noexcept nogil:
    """A masked pixel adds nothing, and takes all weight from the sum that lacks it."""
    cdef double light = 0, variance = 0
    cdef bint whole = True
    cdef Py_ssize_t column
    for column in range(width):
        if weights[column] > 0:
            light += values[column]
            variance += 1. / weights[column]
        else:
            whole = False
    flux[0], ivar[0] = <float>light, <float>(1 / variance) if whole else 0
