"""Fits the rate of each pixel in a block of rows, a strip of eight pixels at a time."""

cimport cython
from libc.math cimport INFINITY, sqrtf
from libc.stdint cimport int16_t, uint8_t
from libc.stdlib cimport free
from posix.stdlib cimport posix_memalign

from charisdrp.native.simd cimport any_above, floats8, if_above, larger, load_shorts, smaller, splat, store
from charisdrp.algorithms.readout.block cimport LANES, Block, describe, load_counts, load_first_counts, load_raw, locate
from charisdrp.algorithms.readout.least_squares cimport (
    Difference, Interval, Scatter, add_flicker, find_jump, fit_differences, span_of
)
from charisdrp.algorithms.readout.pattern cimport Exposure, Pattern, darkest, measure_pattern
from charisdrp.algorithms.readout.response cimport (
    Reset, Response, first_counts, linearise, lost_counts, rate_of_rise, response_slope
)
from charisdrp.algorithms.readout.strip cimport Strip


cdef extern from * nogil:
    # With a choice of the cache level, which the `prefetch` of simd.h lacks.
    void prefetch_line "__builtin_prefetch"(const void *address, int for_writing, int locality)


cdef enum:
    SATURATED = 1  # these four as in charisdrp.Flag
    BAD_PIXEL = 2
    COSMIC_RAY = 8
    ERRATIC = 16
    MAX_JUMPS = 8  # a pixel with more is bad

cdef float FOLLOWING_SHARE = 0.05  # of saturation: a pixel that would gain more is taken to follow the brightest
cdef float FOLLOWING_SCATTER = 0.2  # and to depart from them by this share of the mode
cdef float ERRATIC_READS = 4  # for how long the excess noise of a pixel is taken to last
cdef float STUCK_ABOVE_VARIANCE = 4  # with less noise, eight pixels can end where they began by chance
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
    cdef Reset reset
    cdef int first, count  # the index of the first chosen read, and the number of differences from there
    cdef bint optimal, varies
    cdef float threshold, inverse_gain, erratic_limit
    cdef float slope_photon_factor  # of the straight line through a whole ramp
    cdef float first_dose  # a function that returns a vector cannot index an array once bounds are checked
    cdef Exposure exposure
    cdef const Interval *intervals
    cdef const float[:, ::1] interval_table, read_table
    cdef const float[::1] doses
    cdef const float[::1] variances, couplings, pattern_variances
    cdef const uint8_t[::1] alive
    cdef float[:, ::1] rate, read_part, photon_part
    cdef float[:, :, ::1] floor
    cdef uint8_t[:, ::1] flags
    cdef Strip *strips
    cdef Difference *differences
    cdef floats8 *reads

    def __cinit__(self, *, images, noise, timing, Response response, bint optimal, threshold, gain):
        self.rate, self.read_part, self.photon_part, self.flags, self.floor = images
        self.variances, self.couplings, self.pattern_variances = (
            values.astype("f4") for values in (noise.variance, noise.couplings, noise.pattern_variance)
        )
        self.alive = noise.alive.view("u1")
        self.interval_table, self.read_table, self.doses, self.reset, wander, self.varies = timing
        self.intervals = <const Interval *>&self.interval_table[0, 0]
        cdef int reads = len(self.doses), count = len(self.interval_table), first = reads - count - 1
        self.response, self.first, self.count, self.first_dose = response, first, count, self.doses[0]
        self.exposure = Exposure(
            first, count + 1, &self.read_table[0, 0], &self.read_table[1, 0], &self.doses[first], 0, wander
        )
        self.optimal, self.threshold, self.inverse_gain = optimal, threshold, 1 / gain
        cdef int index, strips = (len(noise.alive) + 1) // 2
        self.strips = <Strip *>allocate(strips * sizeof(Strip))
        self.differences = <Difference *>allocate(reads * sizeof(Difference))
        self.reads = <floats8 *>allocate((strips + 1) * reads * sizeof(floats8))
        for index in range(strips):
            self.strips[index].rise = self.reads + (index + 1) * reads
        for index in range(count + 1):
            self.exposure.slope_variance += self.read_table[1, index] ** 2
        for index in range(count):
            self.slope_photon_factor += self.intervals[index].weight ** 2 * self.intervals[index].length
        # Chi-squared passes the first once in 30,000 times; the second allows pixels to differ in their noise.
        self.erratic_limit = max(count + 9 + 4 * sqrtf(2 * (count - 1)), 2 * (count - 1))

    def __dealloc__(self):
        free(self.strips)
        free(self.differences)
        free(self.reads)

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
                            floor = darkest(self.strips, strips, self.exposure.slope_variance)
                            store_lanes(&self.floor[row, parity, offset], floor, self.strips.lanes)
                        for index in range(strips):
                            self.store_strip(self.strips + index, row)

    cdef inline void load_strip(self, Strip *strip, int row, floats8 usable) noexcept nogil:
        cdef Block block = self.block  # a copy, which the stores below cannot alias
        cdef const char *pixels = locate(&block, row, strip.column)
        cdef int read, reads = block.reads, channel = strip.channel
        cdef floats8 *rise = strip.rise
        cdef floats8 first = load_first_counts(&block, row, strip.column, channel), size = splat(0)
        strip.level, rise[0] = first, splat(0)
        for read in range(1, reads):
            rise[read] = load_counts(&block, pixels, read, channel) - first
        # The CPU cannot follow so many streams. Four strips share a cache line; each fetches every fourth read.
        for read in range(strip.column // LANES % 4, reads, 4):
            prefetch_line(pixels + block.row_stride + read * block.read_stride, 0, 2)

        strip.coupling, strip.own_variance = splat(self.couplings[channel]), splat(self.variances[channel])
        strip.own_noise = splat(sqrtf(self.variances[channel]))
        strip.hit = strip.erratic = strip.hidden_rate = splat(0)
        strip.saturated = if_above(splat(reads), usable, splat(1), splat(0))
        cdef int live_lanes = strip.lanes if self.alive[channel] else 0
        strip.bad = if_above(splat(live_lanes), load_shorts(LANE_NUMBERS), splat(0), splat(1))
        cdef floats8 change = load_raw(&block, pixels, reads - 1) - load_raw(&block, pixels, 0)
        if not any_above(change * change, splat(0)) and self.variances[channel] > STUCK_ABOVE_VARIANCE:
            strip.bad = larger(strip.bad, splat(1) - strip.saturated)
        if not block.is_unsigned_fits:
            for read in range(1, reads):
                size = size + rise[read] * rise[read]
            strip.bad = if_above(splat(1e24), size, strip.bad, splat(1))  # NaN too
        usable = usable * (splat(1) - strip.bad)
        strip.differences = larger(usable - splat(self.first + 1), splat(0))
        strip.whole = not any_above(splat(reads), usable)
        cdef floats8 start = splat(self.doses[0]), end = splat(self.doses[reads - 1]), stop = end
        if not strip.whole:
            stop = splat(self.doses[1])
            for read in range(1, reads):
                rise[read] = if_above(usable, splat(read), rise[read], rise[read - 1])
                stop = if_above(usable, splat(read), splat(self.doses[read]), stop)

        strip.rough_rate = rise[reads - 1] / (stop - start)
        strip.nonlinear = any_above(strip.rough_rate * stop, splat(self.response.linear_limit))
        if strip.nonlinear:
            strip.rough_rate = rate_of_rise(&self.response, rise[reads - 1], start, stop)
        strip.last_counts = strip.rough_rate * stop
        strip.scatter.follows = if_above(
            strip.rough_rate * end, splat(FOLLOWING_SHARE * self.response.saturation), strip.saturated, splat(0)
        )

    cdef inline floats8 take_differences(self, const Strip *strip, const floats8 *pattern) noexcept nogil:
        """Fill `self.differences`, in true counts and less the pattern if any. Returns a first rate: the
        slope of equation 4, or the rough one where reads are missing."""
        cdef Response response = self.response
        cdef Difference *differences = self.differences
        cdef const Interval *intervals = self.intervals
        cdef const floats8 *rise = strip.rise + self.first
        cdef floats8 coupling = strip.coupling, usable = strip.differences
        cdef floats8 start = strip.rough_rate * splat(self.first_dose), before = splat(0), counts, slope = splat(0)
        cdef bint nonlinear = strip.nonlinear
        cdef int k, count = self.count
        if strip.whole and not nonlinear:  # most strips; the same sums as below
            before = rise[0] - coupling * pattern[0] if pattern else rise[0]
            for k in range(count):
                counts = rise[k + 1] - coupling * pattern[k + 1] if pattern else rise[k + 1]
                differences[k].value, differences[k].used = counts - before, splat(1)
                slope = slope + (counts - before) * splat(intervals[k].weight)
                before = counts
            return slope

        start = first_counts(self.reset, start - lost_counts(&response, start), strip.level)
        for k in range(count + 1):
            counts = rise[k] - coupling * pattern[k] if pattern else rise[k]
            if nonlinear:
                counts = linearise(&response, counts + start)
            if k:
                differences[k - 1].value = counts - before
                differences[k - 1].used = if_above(splat(k), usable, splat(0), splat(1))
                slope = slope + (counts - before) * splat(intervals[k - 1].weight)
            before = counts
        return if_above(splat(count), usable, strip.rough_rate, slope)

    cdef inline floats8 line_scatter(self, const Strip *strip) noexcept nogil:
        """The variance of a read about its line. Photon noise and varying light count for more than one read's worth,
        since they last."""
        cdef floats8 rate = larger(strip.rough_rate, splat(0))
        cdef floats8 lasting = rate * (splat(self.inverse_gain) + rate * splat(self.exposure.wander))
        return strip.own_variance + lasting * splat(0.25 * self.exposure.reads)

    cdef inline void start_line(self, Strip *strip) noexcept nogil:
        """Equation 4, after `take_differences` has given `fit.rate`."""
        cdef floats8 light, weight, weighted = splat(0), squared = splat(0)
        cdef int k
        strip.line.rate = strip.fit.rate
        strip.line.variance = strip.own_variance * splat(self.exposure.slope_variance)
        strip.line.photon_factor = splat(self.slope_photon_factor)
        if self.varies:
            for k in range(self.count):
                # With the noise added, a faint pixel keeps the factor of steady light.
                weight = splat(self.intervals[k].weight)
                light = (larger(self.differences[k].value, splat(0)) + strip.own_noise) * weight
                weighted, squared = weighted + light, squared + light * weight
            strip.line.photon_factor = squared / weighted

    cdef inline void fit_up_the_ramp(self, Strip *strip) noexcept nogil:
        """Equal weights, and the paper's rule for cosmic rays: `threshold` times the read noise, and five times the
        rate. Such a pixel is not used."""
        cdef floats8 rate = self.take_differences(strip, NULL), count = larger(strip.differences, splat(1))
        cdef floats8 largest = splat(0), summed = splat(0), value, off = splat(0), offs = splat(0), squares = splat(0)
        cdef const Difference *each
        cdef const Interval *interval
        cdef int k
        for k in range(self.count):
            each, interval = self.differences + k, self.intervals + k
            value = each.value * each.used * splat(interval.inverse_length)
            largest = larger(largest, if_above(each.value, rate * splat(interval.ceiling), value, splat(0)))
            summed = summed + value
            off = off + (each.value - rate * splat(interval.length))  # one addition to wait for
            offs, squares = offs + off, squares + off * off
        cdef floats8 others = (summed - largest) / larger(count - splat(1), splat(1))
        cdef floats8 limit = larger(splat(5) * others, others + splat(self.threshold) * strip.own_noise)
        strip.hit = if_above(largest, limit, smaller(count - splat(1), splat(1)), splat(0))

        strip.fit.rate, strip.scatter.read_variance = rate, strip.own_variance
        strip.scatter.photon_variance = larger(rate, splat(0)) * splat(self.inverse_gain)
        self.start_line(strip)
        if not strip.whole:
            strip.jump_limit = splat(1e24)
            self.refit(strip)
            if self.varies:
                add_flicker(self.differences, self.intervals, self.count, strip.scatter, &strip.fit)
        strip.differences = strip.differences * (splat(1) - strip.hit)
        squares = (squares - offs * offs * splat(1.0 / self.exposure.reads)) / self.line_scatter(strip)
        strip.fit.chi_squared = if_above(splat(self.count), strip.differences, splat(0), squares)

    cdef void fit_with_pattern(self, int strips, float pattern_variance) noexcept nogil:
        cdef Pattern pattern = Pattern(values=NULL, error_variance=splat(0), gain=splat(0), hidden_rate=splat(0))
        if pattern_variance:
            pattern.values = self.reads
        cdef Strip *strip
        cdef floats8 misfit, worst
        cdef bint again = True
        for strip in self.strips[:strips]:
            strip.weight = splat(1) / self.line_scatter(strip)
            strip.weight = if_above(splat(self.count), strip.differences, splat(0), strip.weight)

        # A jump leaks through the pattern into the other channels, so drop the worst pixel and look again.
        while again:
            if pattern.values:
                measure_pattern(
                    &pattern, pattern_variance, self.strips, strips, self.exposure, self.response, self.inverse_gain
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
            elif self.varies and not strip.whole:
                self.take_differences(strip, pattern.values)
                self.refit(strip)
            else:
                continue
            if self.varies:
                add_flicker(self.differences, self.intervals, self.count, strip.scatter, &strip.fit)

    cdef inline void start_fit(self, Strip *strip, const Pattern *pattern) noexcept nogil:
        # The pattern's error adds to a pixel's noise, unless the pixel's own noise is a large part of that error.
        cdef floats8 own = strip.own_variance, coupling = strip.coupling
        cdef floats8 added = pattern.error_variance - splat(2) * pattern.gain * strip.weight * own
        cdef floats8 slope
        strip.hidden_rate = coupling * pattern.hidden_rate
        strip.leverage = pattern.gain * strip.weight * coupling * coupling
        # A pixel that makes much of the pattern hides that much of its own jump.
        strip.jump_limit = splat(self.threshold * self.threshold) * larger(splat(1) - strip.leverage, splat(0.02))
        strip.scatter.read_variance = own + coupling * coupling * larger(added, splat(0))
        if strip.nonlinear:
            slope = response_slope(&self.response, strip.last_counts)
            strip.scatter.read_variance = strip.scatter.read_variance / (slope * slope)
        strip.fit.rate = self.take_differences(strip, pattern.values)
        if self.varies:
            self.start_line(strip)
        self.refit(strip)

    cdef inline void refit(self, Strip *strip) noexcept nogil:
        cdef Scatter *scatter = &strip.scatter
        cdef floats8 rate = strip.fit.rate, limit = strip.jump_limit
        cdef bint jumps
        scatter.photon_variance = larger(rate, splat(0)) * splat(self.inverse_gain)
        strip.jump.score = strip.jump.misfit = splat(0)
        # Two calls, so that the compiler makes steady light a loop of its own.
        if self.varies:
            rate = larger(rate, splat(0)) + strip.hidden_rate
            scatter.rate_squared = rate * rate
            scatter.amplitude = if_above(scatter.follows, splat(0), rate * splat(FOLLOWING_SCATTER), rate)
            jumps = fit_differences(self.differences, self.intervals, self.count, scatter[0], True, limit, &strip.fit)
        else:
            jumps = fit_differences(self.differences, self.intervals, self.count, scatter[0], False, limit, &strip.fit)
        if jumps:
            strip.jump = find_jump(self.differences, self.intervals, self.count, strip.jump_limit, &strip.fit)

    cdef void leave_out_jumps(self, Strip *strip) noexcept nogil:
        cdef floats8 index, spans, summed, distance, falls
        cdef Difference *each
        cdef int k
        # A pixel that has jumped once is likely to be a telegraph pixel, whose other jumps are no larger.
        strip.jump_limit = strip.jump_limit * if_above(strip.jump.score, splat(0), splat(0.5), splat(1))
        for _ in range(MAX_JUMPS):
            index = if_above(strip.jump.score, splat(0), strip.jump.index, splat(-1))
            strip.hit = if_above(strip.jump.score, splat(0), splat(1), strip.hit)
            falls = if_above(strip.jump.size, splat(0), strip.erratic, splat(1))
            strip.erratic = if_above(strip.jump.score, splat(0), falls, strip.erratic)
            spans = summed = splat(0)
            for k in range(self.count):
                each, distance = self.differences + k, index - splat(k)
                each.used = each.used * smaller(distance * distance, splat(1))
                spans = spans + each.used * span_of(self.intervals + k, strip.scatter.follows)
                summed = summed + each.used * each.value
            strip.fit.rate = if_above(strip.hit, splat(0), summed / larger(spans, splat(0.01)), strip.fit.rate)
            self.refit(strip)
            if not any_above(strip.jump.score, splat(0)):
                return
        strip.bad = if_above(strip.jump.score, splat(0), splat(1), strip.bad)
        strip.hit, strip.erratic = strip.hit * (splat(1) - strip.bad), strip.erratic * (splat(1) - strip.bad)
        strip.differences = strip.differences * (splat(1) - strip.bad)

    cdef inline void store_strip(self, const Strip *strip, int row) noexcept nogil:
        cdef floats8 used = strip.differences, rate = strip.fit.rate, photon_factor = strip.fit.photon_factor
        cdef floats8 read_part = strip.fit.variance - photon_factor * strip.scatter.photon_variance
        read_part = larger(read_part, strip.fit.variance * splat(1e-5))  # rounding, in a very bright pixel
        cdef floats8 whole = used - strip.hit, enough = splat(self.count - 0.5)
        if self.varies or not self.optimal:
            rate = if_above(whole, enough, strip.line.rate, rate)
            read_part = if_above(whole, enough, strip.line.variance, read_part)
            photon_factor = if_above(whole, enough, strip.line.photon_factor, photon_factor)

        # Equation 13. A bright pixel may miss its line by an error in the response, which is no fault of its own.
        cdef floats8 brightness = strip.scatter.photon_variance / strip.scatter.read_variance
        cdef floats8 limit = splat(self.erratic_limit) * (splat(1) + brightness * brightness)
        cdef floats8 noisy = if_above(strip.fit.chi_squared, limit, smaller(used, splat(1)), strip.erratic)
        cdef float freedom = max(self.count - 1, 1)
        cdef floats8 excess = larger(strip.fit.chi_squared * splat(1 / freedom) - splat(1), splat(0))
        read_part = if_above(noisy, splat(0), read_part * (splat(1) + excess * splat(ERRATIC_READS)), read_part)

        cdef int lane, column = strip.column, lanes = strip.lanes
        store_lanes(&self.rate[row, column], if_above(used, splat(0), rate, splat(0)), lanes)
        store_lanes(&self.read_part[row, column], if_above(used, splat(0), read_part, splat(INFINITY)), lanes)
        photon_factor = if_above(used, splat(0), photon_factor, splat(0))
        store_lanes(&self.photon_part[row, column], photon_factor * splat(self.inverse_gain), lanes)
        cdef floats8 bits = strip.saturated * splat(SATURATED) + strip.bad * splat(BAD_PIXEL)
        bits = bits + strip.hit * (splat(1) - strip.erratic) * splat(COSMIC_RAY)
        bits = bits + noisy * splat(ERRATIC)
        cdef float[LANES] each
        if any_above(bits, splat(0)):
            store(each, bits)
            for lane in range(lanes):
                self.flags[row, column + lane] = <uint8_t>each[lane]
