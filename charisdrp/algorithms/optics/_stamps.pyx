"""Draws stamps, and applies them and their transpose; see templates.py.

A stamp is one bin of one lenslet, 16 pixels wide, in 16-bit fixed point: half the memory traffic of floats, at an
error of 2e-5 of the peak. A patch is the 16 columns by `patch_rows` rows of the detector that hold a lenslet's stamps.
"""

import numpy as np

from charisdrp.native.arrays import aligned_empty

cimport cython
from libc.math cimport ceil
from libc.stdint cimport int16_t, int32_t
from libc.string cimport memset

from charisdrp.native.simd cimport floats8, load, load_shorts, prefetch, splat, store, store_shorts, total, weighted_sum64

cdef enum:
    LANES = 16
    OVERSAMPLING = 9
    # Columns of `cutouts`, in pixels of the patch. The background changes at SPLIT.
    LEFT = 0
    RIGHT = 1
    TOP = 2
    BOTTOM = 3
    SPLIT = 4


cdef inline Py_ssize_t locate(double position, Py_ssize_t count, float *fraction) noexcept nogil:
    """The lower of the two grid points about `position`, clamped to the grid."""
    position = min(max(position, 0), count - 1)
    cdef Py_ssize_t below = min(<Py_ssize_t>position, max(count - 2, 0))
    fraction[0] = <float>(position - below)
    return below


@cython.final
cdef class Stamps:
    cdef int16_t[:, :, :, ::1] values  # lenslets, bins, rows, lanes
    cdef int32_t[:, ::1] first_rows  # of each stamp in its patch
    cdef const int32_t[:, ::1] origins  # x and y of each patch
    cdef const float[::1] units  # of each bin's fixed point
    cdef Py_ssize_t bins, rows, patch_rows

    def __init__(self, values, first_rows, origins, units, patch_rows):
        self.values, self.first_rows, self.origins, self.units = values, first_rows, origins, units
        self.bins, self.rows, self.patch_rows = values.shape[1], values.shape[2], patch_rows

    def draw_bin(
        self, Py_ssize_t bin, const float[:, :, :, :, :, ::1] table, int first_phase, const double[:, ::1] x,
        const double[:, ::1] y, const float[::1] blur_px2, double height, double width,
    ):
        """Interpolate every lenslet's stamp of one bin, between four regions and four sub-pixel phases."""
        cdef Py_ssize_t count = x.shape[0], area = self.rows * LANES, lenslet, index, axis, tap, cell, first, part
        cdef Py_ssize_t cells = table.shape[0] * table.shape[1] * table.shape[2] * table.shape[3]
        cdef int32_t[::1] numbers = np.zeros(2 * count + cells + 1, np.int32)
        cdef int32_t *cell_of = &numbers[0]
        cdef int32_t *order = cell_of + count
        cdef int32_t *cell_starts = order + count
        cdef float[:, ::1] fractions = np.empty((count, 4), np.float32)
        cdef double regions_per_row = table.shape[0] / height, regions_per_column = table.shape[1] / width
        cdef double places[4]  # in the table: region y, region x, phase y, phase x
        cdef Py_ssize_t steps[4]
        cdef const float *sources[16]
        cdef float weights[16]
        cdef float[::1] padded = aligned_empty(area + 2 * LANES)
        cdef float *sums = &padded[LANES]
        cdef int16_t *stamp
        cdef floats8 blur, value
        cdef double top
        padded[:] = 0
        with nogil:
            for axis in range(4):
                steps[axis] = table.strides[axis] // sizeof(float) if table.shape[axis] > 1 else 0
            for lenslet in range(count):
                top = ceil(y[lenslet, bin] - self.rows // 2)
                self.first_rows[lenslet, bin] = <int32_t>top - self.origins[lenslet, 1]
                places[0] = y[lenslet, bin] * regions_per_row - 0.5
                places[1] = x[lenslet, bin] * regions_per_column - 0.5
                places[2] = OVERSAMPLING * (top + self.rows // 2 - y[lenslet, bin])
                places[3] = OVERSAMPLING * (self.origins[lenslet, 0] + LANES // 2 - 1 - x[lenslet, bin]) - first_phase
                cell = 0
                for axis in range(4):
                    cell = cell * table.shape[axis] + locate(places[axis], table.shape[axis], &fractions[lenslet, axis])
                cell_of[lenslet] = cell
                cell_starts[cell + 1] += 1
            # In the table's order (a counting sort), each stamp finds most of its sources still in the cache.
            for cell in range(cells):
                cell_starts[cell + 1] += cell_starts[cell]
            for lenslet in range(count):
                order[cell_starts[cell_of[lenslet]]] = lenslet
                cell_starts[cell_of[lenslet]] += 1
            for index in range(count):
                lenslet = order[index]
                self.fetch(order[min(index + 1, count - 1)], bin)
                sources[0], weights[0] = &table[0, 0, 0, 0, 0, 0] + cell_of[lenslet] * area, 1 / self.units[bin]
                for axis in range(4):
                    for tap in range(1 << axis):
                        sources[tap + (1 << axis)] = sources[tap] + steps[axis]
                        weights[tap + (1 << axis)] = weights[tap] * fractions[lenslet, axis]
                        weights[tap] -= weights[tap + (1 << axis)]
                for part in range((area + 63) // 64):
                    first = min(64 * part, area - 64)
                    weighted_sum64(sources, weights, 16, first, sums + first)
                # In a loop of its own: a load across two stores that are still under way would stall.
                blur, stamp = splat(blur_px2[lenslet] / 2), &self.values[lenslet, bin, 0, 0]
                for part in range(area // 8):
                    value = load(sums + 8 * part)  # the ends of a row are dark, so they may meet
                    value += blur * (load(sums + 8 * part - 1) + load(sums + 8 * part + 1) - value - value)
                    store_shorts(stamp + 8 * part, value)

    def render(self, const Py_ssize_t[::1] lenslets, const float[:, ::1] spectra, float[:, ::1] image):
        """Add the light of `lenslets` to the image."""
        cdef float[::1] patch = aligned_empty(self.patch_rows * LANES)
        cdef Py_ssize_t index, lenslet, row, lane, x0, y0, top, bottom
        cdef Py_ssize_t width = image.shape[1]
        cdef float *target
        cdef const float *source
        with nogil:
            for index in range(lenslets.shape[0]):
                lenslet = lenslets[index]
                self.combine(lenslet, lenslets[min(index + 1, lenslets.shape[0] - 1)], &spectra[lenslet, 0], &patch[0])
                x0, y0 = self.origins[lenslet, 0], self.origins[lenslet, 1]
                top, bottom = max(0, -y0), min(self.patch_rows, image.shape[0] - y0)
                if 0 <= x0 <= width - LANES and top < bottom:
                    target, source = &image[y0 + top, x0], &patch[top * LANES]
                    for row in range(top, bottom):
                        store(target, load(target) + load(source))
                        store(target + 8, load(target + 8) + load(source + 8))
                        target, source = target + width, source + LANES
                else:
                    for row in range(top, bottom):
                        for lane in range(max(0, -x0), min(LANES, width - x0)):
                            image[y0 + row, x0 + lane] += patch[row * LANES + lane]

    def own_light(self, Py_ssize_t start, Py_ssize_t stop, const float[:, ::1] spectra, float[:, :, ::1] patches):
        cdef Py_ssize_t lenslet
        with nogil:
            for lenslet in range(start, stop):
                self.combine(lenslet, min(lenslet + 1, stop - 1), &spectra[lenslet, 0], &patches[lenslet, 0, 0])

    def cut(
        self, Py_ssize_t start, Py_ssize_t stop, const float[:, ::1] image, const int32_t[:, ::1] cutouts,
        float[:, :, ::1] patches,
    ):
        cdef Py_ssize_t lenslet
        with nogil:
            for lenslet in range(start, stop):
                self.gather(lenslet, image, cutouts, &patches[lenslet, 0, 0])

    def project(
        self, Py_ssize_t start, Py_ssize_t stop, const float[:, ::1] image, const float[:, :, ::1] patches,
        const float[:, ::1] weights, const int32_t[:, ::1] cutouts, float[:, ::1] out,
    ):
        """Dot each term with the image or, without one, with ready patches. Terms past the bins are backgrounds."""
        cdef float[:, ::1] gathered = aligned_empty(2, self.patch_rows * LANES)
        cdef const float *patch
        cdef Py_ssize_t lenslet, bin, index
        with nogil:
            for lenslet in range(start, stop):
                if image is None:
                    patch = &patches[lenslet, 0, 0]
                else:
                    patch = &gathered[0, 0]
                    self.gather(lenslet, image, cutouts, &gathered[0, 0])
                if weights is not None:
                    self.gather(lenslet, weights, cutouts, &gathered[1, 0])
                    for index in range(gathered.shape[1]):
                        gathered[1, index] *= patch[index]
                    patch = &gathered[1, 0]
                for bin in range(self.bins):
                    self.fetch(min(lenslet + 1, stop - 1), bin)
                    out[lenslet, bin] = self.units[bin] * dot_shorts(
                        &self.values[lenslet, bin, 0, 0], patch + self.first_rows[lenslet, bin] * LANES, self.rows
                    )
                if out.shape[1] > self.bins:
                    sum_sides(patch, self.patch_rows, cutouts[lenslet, SPLIT], &out[lenslet, self.bins])

    def normal_matrices(
        self, Py_ssize_t start, Py_ssize_t stop, const float[:, ::1] weights, const int32_t[:, ::1] cutouts,
        float[:, :, ::1] out,
    ):
        """Sum over pixels of weight times term a times term b, for each lenslet."""
        cdef Py_ssize_t area = self.rows * LANES, lenslet, a, b, gap, index, side
        cdef float[::1] patch = aligned_empty(self.patch_rows * LANES)
        cdef float[:, ::1] stamps = aligned_empty(self.bins + 1, area)
        cdef float *weighted = &stamps[self.bins, 0]
        cdef const float *under
        cdef const int16_t *stored
        cdef float *stamp
        cdef floats8 unit, value
        cdef float sides[2]
        with nogil:
            for lenslet in range(start, stop):
                self.gather(lenslet, weights, cutouts, &patch[0])
                memset(&out[lenslet, 0, 0], 0, out.shape[1] * out.shape[2] * sizeof(float))
                for a in range(self.bins):
                    self.fetch(min(lenslet + 1, stop - 1), a)
                    under = &patch[self.first_rows[lenslet, a] * LANES]
                    unit, stored, stamp = splat(self.units[a]), &self.values[lenslet, a, 0, 0], &stamps[a, 0]
                    for index in range(area // 8):
                        value = unit * load_shorts(stored + 8 * index)
                        store(stamp + 8 * index, value)
                        store(weighted + 8 * index, value * load(under + 8 * index))
                    for b in range(a + 1):
                        gap = self.first_rows[lenslet, b] - self.first_rows[lenslet, a]
                        if -self.rows < gap < self.rows:
                            out[lenslet, a, b] = out[lenslet, b, a] = dot(
                                weighted + max(gap, 0) * LANES, &stamps[b, max(-gap, 0) * LANES],
                                self.rows - max(gap, -gap),
                            )
                    if out.shape[1] > self.bins:
                        sum_sides(weighted, self.rows, cutouts[lenslet, SPLIT], sides)
                        for side in range(2):
                            out[lenslet, a, self.bins + side] = out[lenslet, self.bins + side, a] = sides[side]
                if out.shape[1] > self.bins:
                    sum_sides(&patch[0], self.patch_rows, cutouts[lenslet, SPLIT], sides)
                    for side in range(2):
                        out[lenslet, self.bins + side, self.bins + side] = sides[side]

    cdef inline void fetch(self, Py_ssize_t lenslet, Py_ssize_t bin) noexcept nogil:
        """Ask for a stamp one lenslet before it is needed. The CPU's own guess comes too late."""
        prefetch(&self.values[lenslet, bin, 0, 0], self.rows * LANES * sizeof(int16_t))

    cdef void combine(self, Py_ssize_t lenslet, Py_ssize_t following, const float *spectrum, float *patch) noexcept nogil:
        cdef Py_ssize_t bin, index, rows = self.rows
        cdef const int16_t *stamp
        cdef float *target
        cdef floats8 flux
        memset(patch, 0, self.patch_rows * LANES * sizeof(float))
        for bin in range(self.bins):
            flux, stamp = splat(spectrum[bin] * self.units[bin]), &self.values[lenslet, bin, 0, 0]
            target = patch + self.first_rows[lenslet, bin] * LANES
            self.fetch(following, bin)
            for index in range(rows):
                store(target, load(target) + flux * load_shorts(stamp))
                store(target + 8, load(target + 8) + flux * load_shorts(stamp + 8))
                target += LANES
                stamp += LANES

    cdef void gather(
        self, Py_ssize_t lenslet, const float[:, ::1] image, const int32_t[:, ::1] cutouts, float *patch
    ) noexcept nogil:
        """Copy a lenslet's patch out of the image, with 0 off the detector and outside its cutout."""
        cdef Py_ssize_t x0 = self.origins[lenslet, 0], y0 = self.origins[lenslet, 1], row, lane
        cdef Py_ssize_t left = max(0, -x0), right = min(LANES, image.shape[1] - x0)
        cdef Py_ssize_t top = max(0, -y0), bottom = min(self.patch_rows, image.shape[0] - y0)
        cdef float inside[LANES]
        if cutouts is not None:
            left, right = max(left, cutouts[lenslet, LEFT]), min(right, cutouts[lenslet, RIGHT])
            top, bottom = max(top, cutouts[lenslet, TOP]), min(bottom, cutouts[lenslet, BOTTOM])
        if right - left < LANES or bottom - top < self.patch_rows:
            memset(patch, 0, self.patch_rows * LANES * sizeof(float))
        if 0 <= x0 <= image.shape[1] - LANES:
            for lane in range(LANES):
                inside[lane] = left <= lane < right
            for row in range(top, bottom):
                store(patch + row * LANES, load(&image[y0 + row, x0]) * load(inside))
                store(patch + row * LANES + 8, load(&image[y0 + row, x0 + 8]) * load(inside + 8))
        else:
            for row in range(top, bottom):
                for lane in range(left, right):
                    patch[row * LANES + lane] = image[y0 + row, x0 + lane]


cdef inline float dot(const float *a, const float *b, Py_ssize_t rows) noexcept nogil:
    cdef floats8 left = splat(0), right = splat(0)
    cdef Py_ssize_t row
    for row in range(rows):
        left += load(a + row * LANES) * load(b + row * LANES)
        right += load(a + row * LANES + 8) * load(b + row * LANES + 8)
    return total(left + right)


cdef inline float dot_shorts(const int16_t *a, const float *b, Py_ssize_t rows) noexcept nogil:
    cdef floats8 left = splat(0), right = splat(0)
    cdef Py_ssize_t row
    for row in range(rows):
        left += load_shorts(a + row * LANES) * load(b + row * LANES)
        right += load_shorts(a + row * LANES + 8) * load(b + row * LANES + 8)
    return total(left + right)


cdef inline void sum_sides(const float *patch, Py_ssize_t rows, Py_ssize_t split, float *sums) noexcept nogil:
    """The sums of the lanes before `split` and of the rest."""
    cdef floats8 left = splat(0), right = splat(0)
    cdef float lanes[LANES]
    cdef Py_ssize_t index
    for index in range(rows):
        left += load(patch + index * LANES)
        right += load(patch + index * LANES + 8)
    store(lanes, left)
    store(lanes + 8, right)
    sums[0] = sums[1] = 0
    for index in range(LANES):
        sums[index >= split] += lanes[index]
