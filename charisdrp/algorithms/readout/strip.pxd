# Eight neighbouring pixels of one channel, through all reads. The strips at one place in all channels of one parity
# were read at the same moments, and share their correlated noise.
from charisdrp.native.simd cimport floats8
from charisdrp.algorithms.readout.least_squares cimport Fit, Jump


cdef struct Strip:
    floats8 *rise  # of each read above read 1, in measured counts
    floats8 coupling, own_variance, own_noise  # of the channel
    floats8 differences  # how many are usable, from the first chosen read on
    floats8 rough_rate  # from the two ends
    floats8 weight, leverage  # in the pattern; the second is a share of 1
    floats8 blame  # for a jump in the pattern
    floats8 read_variance  # of one read, as the fit assumes it
    floats8 photon_variance  # of one difference, likewise
    floats8 jump_limit  # in chi-squared
    floats8 saturated, bad, hit  # 1 or 0
    Fit fit
    Jump jump
    int channel, column, lanes
    bint whole, nonlinear
