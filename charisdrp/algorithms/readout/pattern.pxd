# The correlated noise that the strips of one parity share.
from libc.math cimport INFINITY, sqrtf

from charisdrp.native.simd cimport any_above, floats8, if_above, larger, smaller, splat
from charisdrp.algorithms.readout.response cimport Response, lost_counts
from charisdrp.algorithms.readout.strip cimport Strip


cdef struct Pattern:
    floats8 *values  # of each read, less their straight-line fit
    floats8 error_variance
    floats8 gain  # what the weighted sum over channels was multiplied by


cdef inline void measure_pattern(
    Pattern *pattern,
    float pattern_variance,
    const Strip *strips,
    int strip_count,
    int first,
    int reads,
    Response response,
    float inverse_gain,
) noexcept nogil:
    """The weighted mean over the channels, less its straight-line fit: that removes the scene, and leaves the same
    multiple of the pattern in every pixel's rate. It spans `reads` reads from the index `first`."""
    cdef int k
    cdef floats8 *values = pattern.values
    cdef const floats8 *rise
    cdef const Strip *strip
    cdef floats8 share, rate, weight = splat(0), noise = splat(0)
    for k in range(reads):
        values[k] = splat(0)
    for strip in strips[:strip_count]:
        share, rate, rise = strip.weight * strip.coupling, strip.rough_rate, strip.rise + first
        weight = weight + share * strip.coupling
        noise = noise + share * share * (strip.own_variance + larger(rate, splat(0)) * splat(inverse_gain / 2))
        if strip.nonlinear:
            for k in range(reads):
                values[k] = values[k] + share * (rise[k] + lost_counts(&response, rate * splat(first + k + 1)))
        else:
            for k in range(reads):
                values[k] = values[k] + share * rise[k]

    # A Wiener filter: where the channels say little, the pattern shrinks to zero.
    cdef floats8 inverse_weight = if_above(weight, splat(1e-20), splat(1) / weight, splat(0))
    noise = if_above(inverse_weight, splat(0), noise * inverse_weight * inverse_weight, splat(1e20))
    cdef floats8 kept = splat(pattern_variance) / (splat(pattern_variance) + noise)
    pattern.error_variance, pattern.gain = kept * noise, kept * inverse_weight

    cdef floats8 mean = splat(0), slope = splat(0), gain = pattern.gain
    cdef float middle = 0.5 * (reads - 1)
    for k in range(reads):
        mean = mean + values[k]
        slope = slope + values[k] * splat(k - middle)
    mean, slope = mean / splat(reads), slope * splat(12 / (reads * (<float>reads * reads - 1)))
    for k in range(reads):
        values[k] = (values[k] - mean - slope * splat(k - middle)) * gain


cdef inline floats8 darkest(const Strip *strips, int strip_count, float reads) noexcept nogil:
    """Rate over coupling of the darkest pixels: the pattern left in the rate, plus the faintest light."""
    cdef floats8 two_sigma = splat(2 * sqrtf(12 / (reads * (reads * reads - 1))))
    cdef floats8 level = splat(INFINITY), weight, weights, summed, margin, coupling
    cdef const Strip *strip
    for strip in strips[:strip_count]:
        if any_above(strip.coupling, splat(0.1)):
            margin = two_sigma * strip.own_noise
            summed = (strip.fit.rate + margin) / strip.coupling
            level = if_above(strip.weight, splat(0), smaller(level, summed), level)
    for _ in range(2):
        weights = summed = splat(0)
        for strip in strips[:strip_count]:
            coupling = strip.coupling
            margin = two_sigma * strip.own_noise
            weight = if_above(coupling * level + margin, strip.fit.rate, strip.weight * coupling, splat(0))
            weights, summed = weights + weight * coupling, summed + weight * strip.fit.rate
        level = if_above(weights, splat(0), summed / weights, level)
    return level
