"""Adds monochromatic spots to an image."""

from libc.math cimport ceil


cdef inline int split(double position, int count, float *fraction) noexcept nogil:
    """The lower of the two nodes about `position` among `count`, and the share of the upper; flat past the ends."""
    position = min(max(position, 0.0), count - 1.0)
    cdef int lower = min(<int>position, max(count - 2, 0))
    fraction[0] = <float>(position - lower)
    return lower


def add_spots(
    float[:, ::1] image,
    const float[:, :, :, :, ::1] phases,
    int side,
    double centre_px,
    const double[::1] x,
    const double[::1] y,
    const double[::1] flux,
    float[::1] spot,
):
    """`phases` is (region y, region x, phase y, phase x, side * side); `spot` is scratch of side * side."""
    cdef int rows = image.shape[0], columns = image.shape[1], steps = phases.shape[2] - 1
    cdef int regions_y = phases.shape[0], regions_x = phases.shape[1]
    cdef int top, left, region_y, region_x, phase_y, phase_x, up, right, row, column, k
    cdef float region_fy, region_fx, phase_fy, phase_fx, weight, w00, w01, w10, w11
    cdef const float *p00
    cdef const float *p01
    cdef const float *p10
    cdef const float *p11
    cdef float *values = &spot[0]
    cdef float *target
    cdef Py_ssize_t index
    with nogil:
        for index in range(x.shape[0]):
            if flux[index] == 0 or not (-side < x[index] < columns + side and -side < y[index] < rows + side):
                continue
            top = <int>ceil(y[index] - centre_px)
            left = <int>ceil(x[index] - centre_px)
            phase_y = split(steps * (top - y[index] + centre_px), steps + 1, &phase_fy)
            phase_x = split(steps * (left - x[index] + centre_px), steps + 1, &phase_fx)
            region_y = split(y[index] * regions_y / rows - 0.5, regions_y, &region_fy)
            region_x = split(x[index] * regions_x / columns - 0.5, regions_x, &region_fx)
            for k in range(side * side):
                values[k] = 0
            for up in range(2):
                for right in range(2):
                    weight = (region_fy if up else 1 - region_fy) * (region_fx if right else 1 - region_fx)
                    if weight == 0:
                        continue
                    weight *= <float>flux[index]
                    w00 = weight * (1 - phase_fy) * (1 - phase_fx)
                    w01 = weight * (1 - phase_fy) * phase_fx
                    w10 = weight * phase_fy * (1 - phase_fx)
                    w11 = weight * phase_fy * phase_fx
                    p00 = &phases[region_y + up, region_x + right, phase_y, phase_x, 0]
                    p01 = &phases[region_y + up, region_x + right, phase_y, phase_x + 1, 0]
                    p10 = &phases[region_y + up, region_x + right, phase_y + 1, phase_x, 0]
                    p11 = &phases[region_y + up, region_x + right, phase_y + 1, phase_x + 1, 0]
                    for k in range(side * side):
                        values[k] += w00 * p00[k] + w01 * p01[k] + w10 * p10[k] + w11 * p11[k]
            for row in range(max(0, -top), min(side, rows - top)):
                target = &image[top + row, 0]
                for column in range(max(0, -left), min(side, columns - left)):
                    target[left + column] += values[row * side + column]
