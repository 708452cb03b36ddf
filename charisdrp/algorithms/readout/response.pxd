# The nonlinear response of a pixel (Brandt et al. 2017, section 3.2). All counts are since the reset.
from charisdrp.native.simd cimport floats8, if_above, larger, smaller, splat


cdef struct Response:
    float linear_limit
    float linear, square, cube
    float saturation


cdef struct Reset:  # what a pixel's level tells of the light before the first read
    float counts  # the typical level of the reset
    float trust  # the variance of the light over its square, over the variance of that level


cdef inline floats8 first_counts(Reset reset, floats8 guess, floats8 level) noexcept nogil:
    """Measured counts at the first read: the `guess` from later reads, moved to what its `level` says where the light
    varies by more than the reset level does."""
    cdef floats8 risen = level - splat(reset.counts), odds = larger(guess, risen)
    odds = odds * odds * splat(reset.trust)
    return if_above(odds, splat(0), guess + (risen - guess) * odds / (splat(1) + odds), guess)


cdef inline floats8 bend(const Response *response, floats8 above) noexcept nogil:
    return above * (splat(response.linear) + above * (splat(response.square) + above * splat(response.cube)))


cdef inline floats8 bend_slope(const Response *response, floats8 above) noexcept nogil:
    return splat(response.linear) + above * (splat(2 * response.square) + above * splat(3 * response.cube))


cdef inline floats8 above_limit(const Response *response, floats8 counts) noexcept nogil:
    """Capped a little past saturation, where the cubic has no meaning and could turn over."""
    return larger(smaller(counts, splat(1.1 * response.saturation)) - splat(response.linear_limit), splat(0))


cdef inline floats8 lost_counts(const Response *response, floats8 true_counts) noexcept nogil:
    """True less measured counts."""
    cdef floats8 above = above_limit(response, true_counts)
    return above - bend(response, above)


cdef inline floats8 response_slope(const Response *response, floats8 true_counts) noexcept nogil:
    cdef floats8 above = above_limit(response, true_counts)
    return if_above(above, splat(0), bend_slope(response, above), splat(1))


cdef inline floats8 linearise(const Response *response, floats8 measured) noexcept nogil:
    """True counts. Two Newton steps from a second-order start are good to 0.1 count at saturation."""
    cdef floats8 bent = above_limit(response, measured)
    cdef floats8 above = bent + bent - bend(response, bent)
    for _ in range(2):
        above = above + (bent - bend(response, above)) / larger(bend_slope(response, above), splat(0.3))
    return measured + (above - bent)


cdef inline floats8 rate_of_rise(const Response *response, floats8 rise, floats8 start, floats8 stop) noexcept nogil:
    """The true rate at which the measured counts grow by `rise` between two times since the reset."""
    cdef floats8 rate = rise / (stop - start), excess, slope
    for _ in range(3):
        excess = (stop - start) * rate - lost_counts(response, stop * rate) + lost_counts(response, start * rate) - rise
        slope = stop * response_slope(response, stop * rate) - start * response_slope(response, start * rate)
        rate = rate - excess / larger(slope, splat(0.3))
    return rate
