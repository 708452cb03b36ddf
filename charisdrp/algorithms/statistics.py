"""Robust statistics. Importing astropy.stats or scipy.stats for them would slow every start."""

MAD_TO_SIGMA = 1.4826
"""The standard deviation of Gaussian errors over their median absolute deviation."""
