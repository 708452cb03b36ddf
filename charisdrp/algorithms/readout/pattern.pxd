# The correlated noise that the strips of one parity share.
from libc.math cimport INFINITY, sqrtf

from charisdrp.native.simd cimport any_above, floats8, if_above, larger, smaller, splat
from charisdrp.algorithms.readout.response cimport Response, lost_counts
from charisdrp.algorithms.readout.strip cimport Strip


cdef struct Pattern:
    floats8 *values  # of each read, less their straight-line fit
    floats8 error_variance
    floats8 gain  # what the weighted sum over channels was multiplied by
    floats8 hidden_rate  # how much light the pattern can hide in a pixel's rate, or pass on from the others


cdef struct Exposure:  # the chosen reads
    int first, reads
    const float *centred_times  # t less its mean
    const float *slope_weights  # a
    const float *doses  # the light since the reset, over the rate, in the brightest pixels
    float slope_variance  # the sum of a^2
    float wander  # the variance that varying light adds to a read, over the rate squared


cdef inline void measure_pattern(
    Pattern *pattern,
    float pattern_variance,
    const Strip *strips,
    int strip_count,
    Exposure exposure,
    Response response,
    float inverse_gain,
) noexcept nogil:
    """The weighted mean over the channels, less its straight-line fit: that removes the scene, and leaves the same
    multiple of the pattern in every pixel's rate (equation 7)."""
    cdef int k, reads = exposure.reads
    cdef floats8 *values = pattern.values
    cdef const floats8 *rise
    cdef const Strip *strip
    cdef floats8 share, rate, weight = splat(0), noise = splat(0), light = splat(0)
    for k in range(reads):
        values[k] = splat(0)
    for strip in strips[:strip_count]:
        share, rate, rise = strip.weight * strip.coupling, strip.rough_rate, strip.rise + exposure.first
        weight = weight + share * strip.coupling
        noise = noise + share * share * (strip.own_variance + larger(rate, splat(0)) * splat(inverse_gain / 2))
        light = light + share * rate
        if strip.nonlinear:
            for k in range(reads):
                values[k] = values[k] + share * (rise[k] + lost_counts(&response, rate * splat(exposure.doses[k])))
        else:
            for k in range(reads):
                values[k] = values[k] + share * rise[k]

    noise = noise + light * light * splat(exposure.wander)
    # A Wiener filter: where the channels say little, the pattern shrinks to zero.
    cdef floats8 inverse_weight = if_above(weight, splat(1e-20), splat(1) / weight, splat(0))
    noise = if_above(inverse_weight, splat(0), noise * inverse_weight * inverse_weight, splat(1e20))
    cdef floats8 kept = splat(pattern_variance) / (splat(pattern_variance) + noise)
    pattern.error_variance, pattern.gain = kept * noise, kept * inverse_weight
    pattern.hidden_rate = larger(light, splat(0)) * pattern.gain
    pattern.hidden_rate = pattern.hidden_rate + splat(2 * sqrtf(pattern_variance * exposure.slope_variance))

    cdef floats8 mean = splat(0), slope = splat(0), gain = pattern.gain
    for k in range(reads):
        mean = mean + values[k]
        slope = slope + values[k] * splat(exposure.slope_weights[k])
    mean = mean / splat(reads)
    for k in range(reads):
        values[k] = (values[k] - mean - slope * splat(exposure.centred_times[k])) * gain


cdef inline floats8 darkest(const Strip *strips, int strip_count, float slope_variance) noexcept nogil:
    """Rate over coupling of the darkest pixels: the pattern left in the rate, plus the faintest light."""
    cdef floats8 two_sigma = splat(2 * sqrtf(slope_variance))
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
