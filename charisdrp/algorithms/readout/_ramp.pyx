"""Fits the rate of each pixel in a block of rows, a strip of eight pixels at a time."""

cimport cython
from libc.math cimport INFINITY, sqrtf
from libc.stdint cimport int16_t, uint8_t
from libc.stdlib cimport free
from posix.stdlib cimport posix_memalign

from charisdrp.native.simd cimport any_above, floats8, if_above, larger, load_shorts, smaller, splat, store
from charisdrp.algorithms.readout.block cimport LANES, Block, describe, load_counts, load_first_counts, locate
from charisdrp.algorithms.readout.least_squares cimport Difference, find_jump, fit_differences
from charisdrp.algorithms.readout.pattern cimport Pattern, darkest, measure_pattern
from charisdrp.algorithms.readout.response cimport Response, linearise, lost_counts, rate_of_rise, response_slope
from charisdrp.algorithms.readout.strip cimport Strip


cdef extern from * nogil:
    # With a choice of the cache level, which the `prefetch` of simd.h lacks.
    void prefetch_line "__builtin_prefetch"(const void *address, int for_writing, int locality)


cdef enum:
    SATURATED = 1  # these three as in charisdrp.Flag
    BAD_PIXEL = 2
    COSMIC_RAY = 8
    MAX_JUMPS = 8  # a pixel with more is bad

cdef int16_t[LANES] LANE_NUMBERS = [0, 1, 2, 3, 4, 5, 6, 7]


cdef void *allocate(size_t size) except NULL:
    cdef void *memory = NULL
    if posix_memalign(&memory, 64, size):
        raise MemoryError
    return memory


cdef inline void store_lanes(float *target, floats8 values, int lanes) noexcept nogil:
    cdef float[LANES] each
    if lanes == LANES:
        store(target, values)
        return
    store(each, values)
    for lane in range(lanes):
        target[lane] = each[lane]


@cython.final
cdef class BlockFitter:
    """The scratch space of one thread. `ramp.py` explains the settings and the images."""

    cdef Block block
    cdef Response response
    cdef int first, count  # the index of the first chosen read, and the number of differences from there
    cdef bint optimal
    cdef float threshold, inverse_gain
    cdef const float[::1] variances, couplings, pattern_variances
    cdef const uint8_t[::1] alive
    cdef float[:, ::1] rate, read_part, photon_part
    cdef float[:, :, ::1] floor
    cdef uint8_t[:, ::1] flags
    cdef Strip *strips
    cdef Difference *differences
    cdef floats8 *reads
    cdef float *slope_weights  # of each difference of a whole ramp

    def __cinit__(self, *, images, noise, Response response, int first, int reads, bint optimal, threshold, gain):
        self.rate, self.read_part, self.photon_part, self.flags, self.floor = images
        self.variances, self.couplings, self.pattern_variances = (
            values.astype("f4") for values in (noise.variance, noise.couplings, noise.pattern_variance)
        )
        self.alive = noise.alive.view("u1")
        self.response, self.first, self.count = response, first, reads - first - 1
        self.optimal, self.threshold, self.inverse_gain = optimal, threshold, 1 / gain
        cdef int index, strips = (len(noise.alive) + 1) // 2
        self.strips = <Strip *>allocate(strips * sizeof(Strip))
        self.differences = <Difference *>allocate(reads * sizeof(Difference))
        self.reads = <floats8 *>allocate((strips + 1) * reads * sizeof(floats8))
        for index in range(strips):
            self.strips[index].rise = self.reads + (index + 1) * reads
        self.slope_weights = <float *>allocate(reads * sizeof(float))
        cdef double count = self.count
        for index in range(self.count):
            self.slope_weights[index] = 6 * (index + 1) * (count - index) / (count * (count + 1) * (count + 2))

    def __dealloc__(self):
        free(self.strips)
        free(self.differences)
        free(self.reads)
        free(self.slope_weights)

    def fit_rows(self, raw, int first_row, baseline, const int16_t[:, ::1] usable, int start, int stop):
        """Fit the detector's rows `start` to `stop`. `raw` and `usable` begin at `first_row`, and are padded."""
        self.block = describe(raw, first_row, baseline)
        cdef int row, parity, offset, index, strips, width = self.block.channel_width
        cdef Strip *strip
        cdef floats8 floor
        with nogil:
            for row in range(start, stop):
                for parity in range(min(2, self.block.channels)):
                    strips = (self.block.channels + 1 - parity) // 2
                    for offset in range(0, width, 8):  # LANES; Cython wants a literal
                        for index in range(strips):
                            strip = self.strips + index
                            strip.channel = parity + 2 * index
                            strip.column = strip.channel * width + offset
                            strip.lanes = min(<int>LANES, width - offset)
                            self.load_strip(strip, row, load_shorts(&usable[row - first_row, strip.column]))
                            if not self.optimal:
                                self.fit_up_the_ramp(strip)
                        if self.optimal:
                            self.fit_with_pattern(strips, self.pattern_variances[parity])
                            floor = darkest(self.strips, strips, self.count + 1)
                            store_lanes(&self.floor[row, parity, offset], floor, self.strips.lanes)
                        for index in range(strips):
                            self.store_strip(self.strips + index, row)

    cdef inline void load_strip(self, Strip *strip, int row, floats8 usable) noexcept nogil:
        cdef Block block = self.block  # a copy, which the stores below cannot alias
        cdef const char *pixels = locate(&block, row, strip.column)
        cdef int read, reads = block.reads, channel = strip.channel
        cdef floats8 *rise = strip.rise
        cdef floats8 first = load_first_counts(&block, row, strip.column, channel), size = splat(0)
        rise[0] = splat(0)
        for read in range(1, reads):
            rise[read] = load_counts(&block, pixels, read, channel) - first
        # The CPU cannot follow so many streams. Four strips share a cache line; each fetches every fourth read.
        for read in range(strip.column // LANES % 4, reads, 4):
            prefetch_line(pixels + block.row_stride + read * block.read_stride, 0, 2)

        strip.coupling, strip.own_variance = splat(self.couplings[channel]), splat(self.variances[channel])
        strip.own_noise = splat(sqrtf(self.variances[channel]))
        strip.hit = splat(0)
        strip.saturated = if_above(splat(reads), usable, splat(1), splat(0))
        cdef int live_lanes = strip.lanes if self.alive[channel] else 0
        strip.bad = if_above(splat(live_lanes), load_shorts(LANE_NUMBERS), splat(0), splat(1))
        if not block.is_unsigned_fits:
            for read in range(1, reads):
                size = size + rise[read] * rise[read]
            strip.bad = if_above(splat(1e24), size, strip.bad, splat(1))  # NaN too
        usable = usable * (splat(1) - strip.bad)
        strip.differences = larger(usable - splat(self.first + 1), splat(0))
        strip.whole = not any_above(splat(reads), usable)
        if not strip.whole:
            for read in range(1, reads):
                rise[read] = if_above(usable, splat(read), rise[read], rise[read - 1])

        cdef floats8 intervals = larger(usable - splat(1), splat(1))
        strip.rough_rate = rise[reads - 1] / intervals
        strip.nonlinear = any_above(rise[reads - 1] + strip.rough_rate, splat(self.response.linear_limit))
        if strip.nonlinear:
            strip.rough_rate = rate_of_rise(&self.response, rise[reads - 1], intervals)

    cdef inline floats8 take_differences(self, const Strip *strip, const floats8 *pattern) noexcept nogil:
        """Fill `self.differences`, in true counts and less the pattern if any. Returns the up-the-ramp rate."""
        cdef Response response = self.response
        cdef Difference *differences = self.differences
        cdef const floats8 *rise = strip.rise + self.first
        cdef floats8 coupling = strip.coupling, usable = strip.differences
        cdef floats8 start = strip.rough_rate - lost_counts(&response, strip.rough_rate)
        cdef floats8 before = splat(0), counts, weight, moment = splat(0), done = splat(-1)
        cdef const float *slope_weights = self.slope_weights
        cdef bint nonlinear = strip.nonlinear
        cdef int k, count = self.count
        if strip.whole and not nonlinear:  # most strips; the same sums as below
            before = rise[0] - coupling * pattern[0] if pattern else rise[0]
            for k in range(count):
                counts = rise[k + 1] - coupling * pattern[k + 1] if pattern else rise[k + 1]
                differences[k].value, differences[k].used = counts - before, splat(1)
                moment = moment + (counts - before) * splat(slope_weights[k])
                before = counts
            return moment

        for k in range(count + 1):
            counts = rise[k] - coupling * pattern[k] if pattern else rise[k]
            if nonlinear:
                counts = linearise(&response, counts + start)
            if k:
                # The up-the-ramp weights of Brandt et al. (2017), summed by parts.
                weight = larger(usable - done, splat(0))
                differences[k - 1].value = counts - before
                differences[k - 1].used = smaller(weight, splat(1))
                moment = moment + (counts - before) * (weight * (done + splat(1)))
            before = counts
            done = done + splat(1)
        return splat(6) * moment / larger(usable * (usable + splat(1)) * (usable + splat(2)), splat(1))

    cdef inline void fit_up_the_ramp(self, Strip *strip) noexcept nogil:
        """Equal weights, and the paper's rule for cosmic rays: `threshold` times the read noise, and five times the
        rate. Such a pixel is not used."""
        cdef floats8 count = larger(strip.differences, splat(1)), reads = count + splat(1)
        cdef floats8 span = splat(1) / (reads * (reads * reads - splat(1)))
        strip.fit.rate = self.take_differences(strip, NULL)
        strip.fit.variance = splat(12) * strip.own_variance * span
        strip.fit.photon_factor = splat(1.2) * (reads * reads + splat(1)) * span
        strip.photon_variance = splat(0)

        cdef floats8 largest = splat(0), summed = splat(0), value
        cdef const Difference *each
        for each in self.differences[: self.count]:
            value = each.value * each.used
            largest = larger(largest, value)
            summed = summed + value
        cdef floats8 others = (summed - largest) / larger(count - splat(1), splat(1))
        cdef floats8 limit = larger(splat(5) * others, others + splat(self.threshold) * strip.own_noise)
        strip.hit = if_above(largest, limit, smaller(count - splat(1), splat(1)), splat(0))
        strip.differences = strip.differences * (splat(1) - strip.hit)

    cdef void fit_with_pattern(self, int strips, float pattern_variance) noexcept nogil:
        cdef Pattern pattern = Pattern(values=NULL, error_variance=splat(0), gain=splat(0))
        if pattern_variance:
            pattern.values = self.reads
        cdef Strip *strip
        cdef floats8 photons, misfit, worst
        cdef int reads = self.count + 1
        cdef bint again = True
        for strip in self.strips[:strips]:
            # Photon noise is a random walk, so over a long ramp it counts for more than one read's worth.
            photons = larger(strip.rough_rate, splat(0)) * splat(self.inverse_gain * reads / 4)
            strip.weight = splat(1) / (strip.own_variance + photons)
            strip.weight = if_above(splat(self.count), strip.differences, splat(0), strip.weight)

        # A jump leaks through the pattern into the other channels, so drop the worst pixel and look again.
        while again:
            if pattern.values:
                measure_pattern(
                    &pattern, pattern_variance, self.strips, strips, self.first, reads, self.response, self.inverse_gain
                )
            worst = splat(0)
            for strip in self.strips[:strips]:
                self.start_fit(strip, &pattern)
                # Flicker is no fault, but must not get into the pattern.
                misfit = if_above(strip.leverage, splat(0.15), strip.jump.misfit, strip.jump.score)
                strip.blame = if_above(strip.weight, splat(0), misfit / strip.jump_limit, splat(0))
                worst = larger(worst, strip.blame)
            again = pattern.values != NULL and any_above(worst, splat(0))
            if again:
                worst = if_above(worst, splat(0), worst, splat(1))
                for strip in self.strips[:strips]:
                    strip.weight = if_above(worst, strip.blame, strip.weight, splat(0))

        for strip in self.strips[:strips]:
            if any_above(strip.jump.score, splat(0)):
                self.take_differences(strip, pattern.values)
                self.leave_out_jumps(strip)

    cdef inline void start_fit(self, Strip *strip, const Pattern *pattern) noexcept nogil:
        # The pattern's error adds to a pixel's noise, unless the pixel's own noise is a large part of that error.
        cdef floats8 own = strip.own_variance, coupling = strip.coupling
        cdef floats8 added = pattern.error_variance - splat(2) * pattern.gain * strip.weight * own
        cdef floats8 slope
        strip.leverage = pattern.gain * strip.weight * coupling * coupling
        # A pixel that makes much of the pattern hides that much of its own jump.
        strip.jump_limit = splat(self.threshold * self.threshold) * larger(splat(1) - strip.leverage, splat(0.02))
        strip.read_variance = own + coupling * coupling * larger(added, splat(0))
        if strip.nonlinear:
            slope = response_slope(&self.response, strip.rough_rate * (strip.differences + splat(self.first + 1)))
            strip.read_variance = strip.read_variance / (slope * slope)
        strip.fit.rate = self.take_differences(strip, pattern.values)
        self.refit(strip)

    cdef inline void refit(self, Strip *strip) noexcept nogil:
        strip.photon_variance = larger(strip.fit.rate, splat(0)) * splat(self.inverse_gain)
        strip.jump.score = strip.jump.misfit = splat(0)
        if fit_differences(
            self.differences, self.count, strip.read_variance, strip.photon_variance, strip.jump_limit, &strip.fit
        ):
            strip.jump = find_jump(self.differences, self.count, strip.jump_limit, &strip.fit)

    cdef void leave_out_jumps(self, Strip *strip) noexcept nogil:
        cdef floats8 index, used, summed, distance
        cdef Difference *each
        cdef int k
        for _ in range(MAX_JUMPS):
            index = if_above(strip.jump.score, splat(0), strip.jump.index, splat(-1))
            strip.hit = if_above(strip.jump.score, splat(0), splat(1), strip.hit)
            used = summed = splat(0)
            for k in range(self.count):
                each, distance = self.differences + k, index - splat(k)
                each.used = each.used * smaller(distance * distance, splat(1))
                used, summed = used + each.used, summed + each.used * each.value
            strip.fit.rate = if_above(strip.hit, splat(0), summed / larger(used, splat(1)), strip.fit.rate)
            self.refit(strip)
            if not any_above(strip.jump.score, splat(0)):
                return
        strip.bad = if_above(strip.jump.score, splat(0), splat(1), strip.bad)
        strip.hit = strip.hit * (splat(1) - strip.bad)
        strip.differences = strip.differences * (splat(1) - strip.bad)

    cdef inline void store_strip(self, const Strip *strip, int row) noexcept nogil:
        cdef floats8 used = strip.differences
        cdef floats8 read_part = strip.fit.variance - strip.fit.photon_factor * strip.photon_variance
        cdef floats8 photon_part = strip.fit.photon_factor * splat(self.inverse_gain)
        read_part = larger(read_part, strip.fit.variance * splat(1e-5))  # rounding, in a very bright pixel
        cdef int lane, column = strip.column, lanes = strip.lanes
        store_lanes(&self.rate[row, column], if_above(used, splat(0), strip.fit.rate, splat(0)), lanes)
        store_lanes(&self.read_part[row, column], if_above(used, splat(0), read_part, splat(INFINITY)), lanes)
        store_lanes(&self.photon_part[row, column], photon_part, lanes)
        cdef floats8 bits = (
            strip.saturated * splat(SATURATED) + strip.bad * splat(BAD_PIXEL) + strip.hit * splat(COSMIC_RAY)
        )
        cdef float[LANES] each
        if any_above(bits, splat(0)):
            store(each, bits)
            for lane in range(lanes):
                self.flags[row, column + lane] = <uint8_t>each[lane]
