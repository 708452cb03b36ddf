# The optimal fit to the differences of successive reads, and the search for jumps in them, for eight pixels at once
# (Brandt 2024, arXiv 2309.08753 and 2404.01326).
#
# The differences have a tridiagonal covariance C, with 2 read_variance + rate / gain on the diagonal and
# -read_variance beside it. A difference that is left out has an inverse pivot of 0, which cuts C in two there.
from charisdrp.native.simd cimport any_above, floats8, if_above, larger, splat


cdef struct Difference:
    floats8 value
    floats8 used  # 1 or 0
    floats8 inverse_pivot  # of C = L D L'
    floats8 ones, residual  # D^-1 L^-1 of a vector of ones, and of the values less the guess
    floats8 jump, jump_weight  # C^-1 (values - rate), and its variance


cdef struct Fit:
    floats8 rate
    floats8 variance
    floats8 photon_factor  # the variance grows by this times rate / gain
    floats8 chi_squared


cdef struct Jump:
    floats8 score  # the fall in chi-squared if the difference is left out; 0 where there is no jump
    floats8 misfit  # the same, with flicker counted as a jump
    floats8 index
    floats8 size


cdef inline bint fit_differences(
    Difference *differences, int count, floats8 read_variance, floats8 photon_variance, floats8 limit, Fit *fit
) noexcept nogil:
    """Improve on the guess in `fit.rate`. Returns whether some jump would lower chi-squared by over `limit`."""
    cdef Difference *each
    cdef floats8 diagonal = read_variance + read_variance + photon_variance, squared = read_variance * read_variance
    cdef floats8 pivot = splat(0), ones = splat(0), residual = splat(0), unscaled_ones, unscaled_residual
    cdef floats8 weight = splat(0), moment = splat(0), squares = splat(0), guess = fit.rate
    cdef int k
    for k in range(count):
        each = differences + k
        unscaled_ones = splat(1) + read_variance * ones
        unscaled_residual = each.value - guess + read_variance * residual
        pivot = each.used / (diagonal - squared * pivot)
        ones, residual = pivot * unscaled_ones, pivot * unscaled_residual
        weight = weight + ones * unscaled_ones
        moment = moment + ones * unscaled_residual
        squares = squares + residual * unscaled_residual
        each.inverse_pivot, each.ones, each.residual = pivot, ones, residual

    cdef floats8 variance = if_above(weight, splat(0), splat(1) / weight, splat(0)), step = moment * variance
    cdef floats8 link, jump = splat(0), inverse_diagonal = splat(0), jump_weight, excess = splat(0)
    cdef floats8 squares_of_weights = splat(0)
    ones = splat(0)
    for k in range(count - 1, -1, -1):
        each = differences + k
        link = read_variance * each.inverse_pivot
        ones = each.ones + link * ones
        jump = each.residual - step * each.ones + link * jump
        inverse_diagonal = each.inverse_pivot + link * link * inverse_diagonal
        # A lone difference has no weight but for rounding, which the factor outweighs.
        jump_weight = inverse_diagonal * splat(1.0001) - ones * ones * variance
        squares_of_weights = squares_of_weights + ones * ones
        excess = larger(excess, jump * jump - limit * jump_weight)
        each.jump, each.jump_weight = jump, jump_weight

    fit.rate = guess + step
    fit.variance = variance
    fit.photon_factor = squares_of_weights * variance * variance
    fit.chi_squared = squares - moment * step
    return any_above(excess, splat(0))


cdef inline Jump find_jump(const Difference *differences, int count, floats8 limit, const Fit *fit) noexcept nogil:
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
