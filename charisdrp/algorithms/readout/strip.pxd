# Eight neighbouring pixels of one channel, through all reads. The strips at one place in all channels of one parity
# were read at the same moments, and share their correlated noise.
from charisdrp.native.simd cimport floats8
from charisdrp.algorithms.readout.least_squares cimport Fit, Jump, Scatter


cdef struct Strip:
    floats8 *rise  # of each read above read 1, in measured counts
    floats8 level  # of read 1
    floats8 coupling, own_variance, own_noise  # of the channel
    floats8 differences  # how many are usable, from the first chosen read on
    floats8 rough_rate, last_counts  # from the two ends; true counts since the reset in the last usable read
    floats8 weight, leverage  # in the pattern; the second is a share of 1
    floats8 hidden_rate  # the pattern's, times the coupling
    floats8 blame  # for a jump in the pattern
    floats8 jump_limit  # in chi-squared
    floats8 saturated, bad, hit, erratic  # 1 or 0
    Scatter scatter  # as the fit assumes it
    Fit fit
    Fit line  # with equal weights, for a pixel that has all its reads
    Jump jump
    int channel, column, lanes
    bint whole, nonlinear
