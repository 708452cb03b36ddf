# The optimal fit to the differences of successive reads, and the search for jumps in them, for eight pixels at once
# (Brandt 2024, arXiv 2309.08753 and 2404.01326).
#
# The differences have the tridiagonal covariance C of equation 5, to which varying light adds equation 11. A difference
# that is left out has an inverse pivot of 0, which cuts C in two there.
from charisdrp.native.simd cimport any_above, floats8, if_above, larger, splat


cdef struct Interval:  # what all pixels share of one difference; the columns of `ramp._Timing.intervals`
    float length, weight  # Delta and w
    float light, mode, flicker  # g, phi and v
    float ceiling  # the most that light can add, over the rate
    float tolerance  # the most that it can stray from the model, likewise
    float inverse_length


cdef struct Scatter:  # of a pixel's differences
    floats8 read_variance  # of one read
    floats8 photon_variance  # of one interval
    floats8 rate_squared  # scales the flicker
    floats8 amplitude  # the rms of the mode's
    floats8 follows  # 1 where the light is taken to follow the brightest pixels', else 0


cdef struct Difference:
    floats8 value
    floats8 used  # 1 or 0
    floats8 inverse_pivot  # of C = L D L'
    floats8 span, mode, residual  # D^-1 L^-1 of the light at unit rate, of the mode, and of the values less the guess
    floats8 jump, jump_weight  # C^-1 (values - model), and its variance


cdef struct Fit:
    floats8 rate
    floats8 variance
    floats8 photon_factor  # the variance grows by this times rate / gain
    floats8 chi_squared
    floats8 mode_variance, lean  # of the mode's amplitude at a given rate, and how it falls as the rate rises


cdef struct Jump:
    floats8 score  # the fall in chi-squared if the difference is left out; 0 where there is no jump
    floats8 misfit  # the same, with flicker counted as a jump
    floats8 index
    floats8 size


cdef inline floats8 span_of(const Interval *interval, floats8 follows) noexcept nogil:
    """What a pixel of unit rate is expected to gain."""
    return splat(interval.length) + follows * splat(interval.light - interval.length)


cdef inline bint fit_differences(
    Difference *differences, const Interval *intervals, int count, Scatter scatter, bint varies, floats8 limit, Fit *fit
) noexcept nogil:
    """Improve on the guess in `fit.rate` (equation 6). Returns whether a jump lowers chi-squared by over `limit`."""
    cdef Difference *each
    cdef floats8 read = scatter.read_variance, squared = read * read, guess = fit.rate, diagonal, pivot = splat(0)
    cdef floats8 span = splat(0), mode = splat(0), residual = splat(0), length, raw_span, raw_mode, raw_residual
    cdef floats8 weight = splat(0), moment = splat(0), squares = splat(0)
    cdef floats8 mode_weight = splat(1), mode_moment = splat(0), overlap = splat(0)
    cdef int k
    for k in range(count):
        each, length = differences + k, splat(intervals[k].length)
        diagonal = read + read + scatter.photon_variance * length
        if varies:
            length = span_of(intervals + k, scatter.follows)
            diagonal = read + read + scatter.photon_variance * larger(length, splat(intervals[k].light))
            diagonal = diagonal + scatter.rate_squared * splat(intervals[k].flicker)
        raw_span, raw_residual = length + read * span, each.value - guess * length + read * residual
        pivot = each.used / (diagonal - squared * pivot)
        span, residual = pivot * raw_span, pivot * raw_residual
        weight = weight + span * raw_span
        moment = moment + span * raw_residual
        squares = squares + residual * raw_residual
        each.inverse_pivot, each.span, each.residual = pivot, span, residual
        if varies:
            raw_mode = scatter.amplitude * splat(intervals[k].mode) + read * mode
            mode = each.mode = pivot * raw_mode
            mode_weight = mode_weight + mode * raw_mode
            mode_moment = mode_moment + mode * raw_residual
            overlap = overlap + mode * raw_span

    cdef floats8 mode_variance = splat(1) / mode_weight, lean = overlap * mode_variance
    cdef floats8 amplitude = mode_moment * mode_variance
    if varies:
        weight, moment = weight - lean * overlap, moment - lean * mode_moment
        squares = squares - amplitude * mode_moment
    cdef floats8 variance = if_above(weight, splat(1e-30), splat(1) / weight, splat(0)), step = moment * variance
    cdef floats8 link, jump = splat(0), inverse_diagonal = splat(0), jump_weight, excess = splat(0)
    cdef floats8 squares_of_weights = splat(0)
    span = mode = splat(0)
    for k in range(count - 1, -1, -1):
        each = differences + k
        if varies:
            each.span, each.residual = each.span - lean * each.mode, each.residual - amplitude * each.mode
        link = read * each.inverse_pivot
        span = each.span + link * span
        jump = each.residual - step * each.span + link * jump
        inverse_diagonal = each.inverse_pivot + link * link * inverse_diagonal
        # A lone difference has no weight but for rounding, which the factor outweighs.
        jump_weight = inverse_diagonal * splat(1.0001) - span * span * variance
        if varies:
            mode = each.mode + link * mode
            jump_weight = jump_weight - mode * mode * mode_variance
        else:
            squares_of_weights = squares_of_weights + span * span * splat(intervals[k].length)
        excess = larger(excess, jump * jump - limit * jump_weight)
        each.jump, each.jump_weight = jump, jump_weight

    fit.rate, fit.variance = guess + step, variance
    fit.photon_factor = squares_of_weights * variance * variance
    fit.chi_squared = squares - moment * step
    fit.mode_variance, fit.lean = mode_variance, lean
    return any_above(excess, splat(0))


cdef inline void add_flicker(
    const Difference *differences, const Interval *intervals, int count, Scatter scatter, Fit *fit
) noexcept nogil:
    """After `fit_differences` in varying light: add the flicker's share of the weighted mean (equation 12)."""
    cdef floats8 share, raw, scaled = splat(0), unknown = splat(0), of_rate = splat(1), of_mode = splat(0)
    cdef const Difference *each
    cdef int k
    for k in range(count):
        each, share = differences + k, scatter.rate_squared * splat(intervals[k].weight * intervals[k].flicker)
        raw = share + scatter.read_variance * scaled
        scaled = each.inverse_pivot * raw
        unknown = unknown + share * splat(intervals[k].weight) - scaled * raw
        of_rate, of_mode = of_rate - each.span * raw, of_mode + each.mode * raw
        fit.rate = fit.rate + share * each.jump
    fit.variance = larger(unknown, splat(0)) + of_rate * of_rate * fit.variance + of_mode * of_mode * fit.mode_variance


cdef inline Jump find_jump(
    const Difference *differences, const Interval *intervals, int count, floats8 limit, const Fit *fit
) noexcept nogil:
    """The likeliest jump after `fit_differences`."""
    cdef Jump best = Jump(splat(0), splat(0), splat(0), splat(0))
    cdef floats8 size, score, used = splat(0), value = splat(0)
    cdef const Difference *each
    cdef int k
    for k in range(count):
        each = differences + k
        size = if_above(each.jump_weight, splat(0), each.jump / each.jump_weight, splat(0))
        # Cosmic rays add charge. Favouring that settles the tie between two differences, or two channels.
        score = size * each.jump * if_above(size, splat(0), splat(1), splat(0.8))
        score = if_above(fit.rate * splat(intervals[k].tolerance), larger(size, -size), splat(0), score)
        best.index = if_above(score, best.score, splat(k), best.index)
        best.size = if_above(score, best.score, size, best.size)
        value = if_above(score, best.score, each.value, value)
        best.score = larger(score, best.score)
        used = used + each.used

    # Seeing makes a bright pixel flicker by far more than its photon noise. So a jump must either stand out from the
    # pixel's own scatter, where enough differences remain to tell, or be over half its rate.
    cdef floats8 freedom = used - splat(2), rate = value - best.size
    cdef floats8 scatter = larger((fit.chi_squared - best.score) / larger(freedom, splat(1)), splat(1))
    cdef floats8 scatter_limit = if_above(freedom, splat(2.5), limit * scatter, splat(1e30))
    best.misfit = if_above(if_above(used, splat(1), best.score, splat(0)), limit, best.score, splat(0))
    limit = if_above(larger(best.size, -best.size), splat(0.5) * rate, limit, scatter_limit)
    best.score = if_above(best.misfit, limit, best.misfit, splat(0))
    return best
